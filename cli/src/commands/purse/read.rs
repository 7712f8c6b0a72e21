//! `chipwire purse read`.

use crate::failure::{Failure, Result};
use crate::global::Global;

#[derive(Debug, clap::Args)]
pub(crate) struct Args {}

impl Args {
    pub(crate) async fn run(self, _: &Global) -> Result {
        Err(Failure::input("this command is not built yet"))
    }
}
