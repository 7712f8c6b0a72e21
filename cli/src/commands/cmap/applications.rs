//! The subcommands about one application.

use std::path::{Path, PathBuf};

use chipwire_apdu::{Aid, hex};
use chipwire_cmap::{Flow, Framework, Module};

use super::Job;
use super::options::{self, AppKey, CardKey, Consent, DOMAIN_KEY, ShortKey, aid_or_card};
use crate::failure::{Failure, Result};
use crate::secret::SecretArg;

/// A download has at most 65,535 packets, and each is one short command.
const MAX_MODULE_LEN: u64 = 16 << 20;

const IS_IT_THERE: &str = "`chipwire cmap token AID` says whether the card has the application";
const REPEAT: &str = "Running this command again does no harm";

/// The name and place of a new application.
#[derive(Debug, clap::Args)]
struct Place {
    /// The new application's AID
    aid: Aid,

    /// Its file identifier [default: the last two bytes of the AID]
    #[arg(long, value_name = "HEX", value_parser = hex::decode_array::<2>)]
    fid: Option<[u8; 2]>,

    /// Put it in this application's directory, not at the card's root
    #[arg(long, value_name = "AID")]
    parent: Option<Aid>,

    /// Bytes for its code to set itself up with, or @FILE. They travel in the clear
    #[arg(long, value_name = "HEX")]
    params: Option<SecretArg>,
}

impl Place {
    /// What `begin` makes of the framework.
    fn flow<'a>(
        &self,
        begin: impl FnOnce(&Framework<'_>) -> Result<Flow<'a>, chipwire_cmap::Error>,
    ) -> Result<Flow<'a>> {
        let parameters = self.params.as_ref().map(|params| params.bytes("--params")).transpose()?;
        let parameters = parameters.unwrap_or_default();
        let last_two = self.aid.as_bytes().iter().fold([0, 0], |[_, low], &next| [low, next]);
        let file_id = u16::from_be_bytes(self.fid.unwrap_or(last_two));
        let mut framework = Framework::new(self.aid, file_id).with_parameters(&parameters);
        if let Some(parent) = self.parent {
            framework = framework.with_parent(parent);
        }
        Ok(begin(&framework)?)
    }
}

fn read_module(path: &Path) -> Result<Vec<u8>> {
    match chipwire_text::read_bytes(path, MAX_MODULE_LEN) {
        Ok(code) if code.is_empty() => Err(Failure::file(path, "the module is empty")),
        read => read.map_err(|error| Failure::file(path, error)),
    }
}

#[derive(Debug, clap::Args)]
pub(super) struct Create {
    #[command(flatten)]
    place: Place,
}

impl Create {
    pub(super) async fn run(self, job: Job<'_>) -> Result {
        job.run(self.place.flow(Flow::create_native)?, IS_IT_THERE).await?;
        job.report("Created", self.place.aid);
        Ok(())
    }
}

#[derive(Debug, clap::Args)]
pub(super) struct Install {
    #[command(flatten)]
    place: Place,

    /// The module, which is sent byte for byte
    file: PathBuf,

    /// The module's name [default: the file's name without its extension]
    #[arg(long)]
    name: Option<String>,

    /// Make it a security domain, for `attach`
    #[arg(long)]
    security_domain: bool,

    #[command(flatten)]
    card_key: CardKey,
    #[command(flatten)]
    app_key: AppKey,
    #[command(flatten)]
    short_key: ShortKey,
}

impl Install {
    pub(super) async fn run(self, job: Job<'_>) -> Result {
        let card_key = self.card_key.read()?;
        let key = self.short_key.check(self.app_key.read()?, "--app-key")?;
        let code = read_module(&self.file)?;
        let stem = self.file.file_stem().unwrap_or_default().to_string_lossy();
        let name = self.name.as_deref().unwrap_or(&stem);
        let module = Module::new(name, &code).with_security_domain(self.security_domain);
        let flow = (self.place)
            .flow(|framework| Flow::install(job.cipher, &card_key, framework, &key, &module))?;
        job.run(flow, IS_IT_THERE).await?;
        job.report("Installed", self.place.aid);
        Ok(())
    }
}

#[derive(Debug, clap::Args)]
pub(super) struct Update {
    /// The application
    aid: Aid,

    /// Its new module, which is sent byte for byte
    file: PathBuf,

    #[command(flatten)]
    app_key: AppKey,
}

impl Update {
    pub(super) async fn run(self, job: Job<'_>) -> Result {
        let (key, code) = (self.app_key.read()?, read_module(&self.file)?);
        job.run(Flow::update_module(job.cipher, self.aid, &key, &code)?, REPEAT).await?;
        job.report("Updated", self.aid);
        Ok(())
    }
}

#[derive(Debug, clap::Args)]
pub(super) struct Delete {
    /// The application
    aid: Aid,

    #[command(flatten)]
    app_key: AppKey,
    #[command(flatten)]
    consent: Consent,
}

impl Delete {
    pub(super) async fn run(self, job: Job<'_>) -> Result {
        let key = self.app_key.read()?;
        self.consent.require("deletes the application with its data")?;
        job.run(Flow::delete(job.cipher, self.aid, &key)?, IS_IT_THERE).await?;
        job.report("Deleted", self.aid);
        Ok(())
    }
}

#[derive(Debug, clap::Args)]
pub(super) struct Promote {
    /// The application
    aid: Aid,

    #[command(flatten)]
    card_key: CardKey,
    #[command(flatten)]
    consent: Consent,
}

impl Promote {
    pub(super) async fn run(self, job: Job<'_>) -> Result {
        let key = self.card_key.read()?;
        self.consent.require("lets the application block the card")?;
        job.run(Flow::promote(job.cipher, &key, self.aid)?, REPEAT).await?;
        job.report("Promoted", self.aid);
        Ok(())
    }
}

#[derive(Debug, clap::Args)]
pub(super) struct Attach {
    /// The security domain, from `install --security-domain`
    domain: Aid,

    /// The application that it filters, or `card`, whose --app-key is the card's key
    #[arg(long, value_name = "AID", value_parser = aid_or_card)]
    to: Aid,

    /// The security domain's management key, or @FILE
    #[arg(long, value_name = "HEX", env = DOMAIN_KEY, hide_env_values = true)]
    domain_key: SecretArg,

    #[command(flatten)]
    app_key: AppKey,
    #[command(flatten)]
    consent: Consent,
}

impl Attach {
    pub(super) async fn run(self, job: Job<'_>) -> Result {
        let domain_key = options::key(&self.domain_key, "--domain-key")?;
        let key = self.app_key.read()?;
        self.consent.require("puts the security domain in front of the application")?;
        let flow = Flow::attach(job.cipher, self.domain, &domain_key, self.to, &key)?;
        let if_lost = "Run this command again: the card refuses it with 6985 if it is done";
        job.run(flow, if_lost).await?;
        job.report("Attached", self.domain);
        Ok(())
    }
}
