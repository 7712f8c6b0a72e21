//! `chipwire gp install`.

use std::num::NonZeroU8;
use std::path::PathBuf;

use chipwire_apdu::{Aid, hex};
use chipwire_gp_scp::delegation::sign;
use chipwire_gp_scp::{Delete, HashAlgorithm, Install, Load, LoadFile, Privileges};

use super::Connection;
use super::content::{Parameters, confirm_privileges};
use super::delegation::{self, Request, Step};
use crate::commands::cap;
use crate::failure::{Failure, Result};
use crate::global::Global;
use crate::parse;
use crate::secret::SecretArg;

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// A CAP archive, an .ijc file or a scriptgen .scr file
    #[arg(required_unless_present = "package", conflicts_with = "package")]
    file: Option<PathBuf>,

    /// Use this package, which is on the card already, in place of a file
    #[arg(long, value_name = "AID", requires = "applet")]
    package: Option<Aid>,

    /// First load a file that declares --package and --applet and has no code, for the emulator
    #[arg(long, conflicts_with = "file")]
    declare: bool,

    /// The applet to make an instance of; may be repeated [default: all in the file]
    #[arg(long, value_name = "AID")]
    applet: Vec<Aid>,

    /// The instance's AID [default: the applet's]
    #[arg(long, value_name = "AID")]
    instance: Option<Aid>,

    /// The instance's privileges: names parted by commas, or hex
    #[arg(long, value_name = "LIST")]
    privileges: Option<Privileges>,

    #[command(flatten)]
    parameters: Parameters,

    /// Leave the instance INSTALLED, for `gp make-selectable`
    #[arg(long)]
    not_selectable: bool,

    /// Load the package and make no instance
    #[arg(long, conflicts_with_all = ["instance", "privileges", "params", "raw_params", "not_selectable"])]
    load_only: bool,

    /// First delete the package if it is on the card, with its applications and their data
    #[arg(long)]
    replace: bool,

    /// Agree to a privilege that cannot be taken back
    #[arg(long)]
    yes: bool,

    #[command(flatten)]
    loading: Loading,

    #[command(flatten)]
    delegation: delegation::Args,
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Loading")]
struct Loading {
    /// The security domain that the package will belong to [default: the selected one]
    #[arg(long, value_name = "AID")]
    to: Option<Aid>,

    /// Load the Descriptor component too, as GPShell does
    #[arg(long)]
    descriptor: bool,

    /// Send the file's hash [default: sha256 with a token or a DAP block, else none]
    #[arg(long, value_name = "NAME", ignore_case = true)]
    hash: Option<HashName>,

    /// The load parameters field, tags included
    #[arg(long, value_name = "HEX", value_parser = parse::bytes)]
    load_params: Option<Box<[u8]>>,

    /// A signature over the file's hash, for the domain AID to verify; may be repeated
    #[arg(long, value_name = "AID=HEX", value_parser = dap_block)]
    dap: Vec<(Aid, Vec<u8>)>,

    /// Add a DAP block for this domain, signed with --dap-key
    #[arg(long, value_name = "AID", requires = "dap_key")]
    dap_domain: Option<Aid>,

    /// The symmetric key of that block
    #[arg(long, value_name = "KEY", env = "CHIPWIRE_DAP_KEY", hide_env_values = true)]
    dap_key: Option<SecretArg>,

    /// The most data in one LOAD command [default: what the card and the channel carry]
    #[arg(long, value_name = "BYTES")]
    block_size: Option<NonZeroU8>,

    /// Allow more than 256 blocks; their numbers start again at 00, which not every card takes
    #[arg(long)]
    wrap_blocks: bool,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum HashName {
    Sha1,
    Sha256,
    Sha384,
    Sha512,
}

fn dap_block(text: &str) -> Result<(Aid, Vec<u8>), Box<dyn std::error::Error + Send + Sync>> {
    let (domain, signature) = text.split_once('=').ok_or("expected AID=HEX")?;
    Ok((domain.parse()?, hex::decode(signature)?))
}

impl Args {
    pub(super) async fn run(self, card: &mut Connection<'_>, global: &Global) -> Result {
        let file = match (&self.file, self.package) {
            (Some(path), _) => Some(cap::read(path)?.with_descriptor(self.loading.descriptor)),
            (None, Some(package)) if self.declare => {
                Some(LoadFile::declaring(package, &self.applet).map_err(Failure::input)?)
            }
            (None, _) if self.load_only || self.replace => {
                return Err(Failure::input("--load-only and --replace need a file or --declare"));
            }
            (None, _) => None,
        };
        let mut steps = Vec::new();
        if let Some(file) = &file {
            let load = self.loading.load(file, &self.delegation)?;
            if self.replace {
                let delete = Delete::new(file.package()).with_related(true);
                steps.push(Step::new("deleted", file.package(), Request::Clear(delete)));
            }
            steps.push(Step::new("loaded", file.package(), Request::Load(load)));
        }
        if let Some(package) = file.as_ref().map(LoadFile::package).or(self.package) {
            for &applet in self.applets(file.as_ref())? {
                let install = self.install(package, applet)?;
                steps.push(Step::new(
                    "installed",
                    install.application(),
                    Request::Install(install),
                ));
            }
        }
        self.delegation.perform(steps, card, global).await
    }

    /// The applets to make instances of.
    fn applets<'a>(&'a self, file: Option<&'a LoadFile>) -> Result<&'a [Aid]> {
        let offered = file.map_or(self.applet.as_slice(), LoadFile::applets);
        let names = || offered.iter().map(ToString::to_string).collect::<Vec<_>>().join(", ");
        if let Some(stranger) = self.applet.iter().find(|applet| !offered.contains(applet)) {
            return Err(Failure::input(format!(
                "the file has no applet {stranger}, only [{}]",
                names()
            )));
        }
        let chosen = if self.applet.is_empty() { offered } else { &self.applet };
        if self.instance.is_some() && chosen.len() != 1 {
            return Err(Failure::input(format!("--instance needs one --applet of [{}]", names())));
        }
        Ok(if self.load_only { &[] } else { chosen })
    }

    fn install(&self, package: Aid, applet: Aid) -> Result<Install> {
        let privileges = self.privileges.unwrap_or_default();
        confirm_privileges(privileges, self.yes)?;
        let install = Install::new(package, applet)
            .with_instance(self.instance.unwrap_or(applet))
            .with_privileges(privileges)
            .with_selectable(!self.not_selectable);
        self.parameters.apply(install)
    }
}

impl Loading {
    fn load<'a>(&self, file: &'a LoadFile, delegation: &delegation::Args) -> Result<Load<'a>> {
        let mut load = Load::new(file)
            .with_parameters(self.load_params.clone().unwrap_or_default())
            .with_block_size(self.block_size.map_or(usize::MAX, |size| size.get().into()))
            .with_wrapping_block_numbers(self.wrap_blocks);
        if let Some(domain) = self.to {
            load = load.with_domain(domain);
        }
        let algorithm = match self.hash {
            Some(HashName::Sha1) => HashAlgorithm::Sha1,
            Some(HashName::Sha256) | None => HashAlgorithm::Sha256,
            Some(HashName::Sha384) => HashAlgorithm::Sha384,
            Some(HashName::Sha512) => HashAlgorithm::Sha512,
        };
        let mut blocks = self.dap.clone();
        if let (Some(domain), Some(key)) = (self.dap_domain, &self.dap_key) {
            let key = key.key("--dap-key", delegation.cipher())?;
            blocks.push((domain, sign(&key, &file.hash(algorithm))));
        }
        if self.hash.is_some() || delegation.has_tokens() || !blocks.is_empty() {
            load = load.with_hash(algorithm);
        }
        Ok(blocks.iter().fold(load, |load, (domain, signature)| load.with_dap(*domain, signature)))
    }
}
