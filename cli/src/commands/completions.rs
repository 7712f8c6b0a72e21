//! `chipwire completions`.

use clap::CommandFactory;
use clap_complete::Shell;

use crate::failure::Result;
use crate::output;

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// The shell that will read the script
    shell: Shell,
}

impl Args {
    pub(crate) fn run(self) -> Result {
        // The generator panics if it cannot write, so it does not get standard output.
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut crate::Cli::command(), "chipwire", &mut script);
        output::write_result(String::from_utf8_lossy(&script).trim_end());
        Ok(())
    }
}
