//! `chipwire cap`.

use std::path::{Path, PathBuf};

use chipwire_apdu::hex::Hex;
use chipwire_gp_scp::{HashAlgorithm, LoadFile};
use serde_json::{Value, json};

use crate::failure::{Failure, Result};
use crate::global::Global;
use crate::output;

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, clap::Subcommand)]
enum Command {
    /// Show a package's AID, applets, imports, size and hashes
    Info {
        /// A CAP archive, an .ijc file or a scriptgen .scr file
        file: PathBuf,

        /// Count the Descriptor component in, as GPShell does
        #[arg(long)]
        descriptor: bool,
    },
}

impl Args {
    pub(crate) async fn run(self, global: &Global) -> Result {
        let Command::Info { file, descriptor } = self.command;
        let file = read(&file)?.with_descriptor(descriptor);
        if global.json {
            output::json(&to_json(&file));
        } else {
            show(&file);
        }
        Ok(())
    }
}

pub(super) fn read(path: &Path) -> Result<LoadFile> {
    LoadFile::open(path).map_err(|error| Failure::file(path, error))
}

fn hash(file: &LoadFile, algorithm: HashAlgorithm) -> String {
    Hex(&file.hash(algorithm)).to_string()
}

fn to_json(file: &LoadFile) -> Value {
    let imports = file.imports().iter().map(
        |import| json!({ "aid": import.aid.to_string(), "version": import.version.to_string() }),
    );
    let components =
        file.components().map(|(name, length)| json!({ "name": name, "length": length }));
    json!({
        "package_aid": file.package().to_string(),
        "package_name": file.name(),
        "package_version": file.version().to_string(),
        "format": file.format().to_string(),
        "applet_aids": file.applets().iter().map(ToString::to_string).collect::<Value>(),
        "imports": imports.collect::<Value>(),
        "components": components.collect::<Value>(),
        "load_file_length": file.encode().len(),
        "load_file_sha1": hash(file, HashAlgorithm::Sha1),
        "load_file_sha256": hash(file, HashAlgorithm::Sha256),
    })
}

fn show(file: &LoadFile) {
    output::field("Package", format_args!("{} version {}", file.package(), file.version()));
    file.name().inspect(|name| output::field("Name", name));
    output::field("CAP format", file.format());
    file.applets().iter().for_each(|applet| output::field("Applet", applet));
    for import in file.imports() {
        output::field("Imports", format_args!("{} version {}", import.aid, import.version));
    }
    let components: Vec<_> = file.components().map(|(name, _)| name).collect();
    output::field("Components", components.join(", "));
    output::field("Load file", format_args!("{} bytes", file.encode().len()));
    output::field("SHA-1", hash(file, HashAlgorithm::Sha1));
    output::field("SHA-256", hash(file, HashAlgorithm::Sha256));
}
