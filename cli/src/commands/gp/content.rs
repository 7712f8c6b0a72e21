//! The commands that change one thing in the registry: `delete`, `create-domain`, `extradite`,
//! `make-selectable` and `update`.

use chipwire_apdu::Aid;
use chipwire_gp_scp::{Install, Privileges};

use super::delegation::{self, Request, Step};
use super::{Connection, confirm};
use crate::failure::{Failure, Result};
use crate::global::Global;
use crate::parse;
use crate::secret::SecretArg;

/// The parameters of INSTALL. They are secrets, since they may hold a PIN or a key.
#[derive(Debug, clap::Args)]
#[group(skip)]
pub(super) struct Parameters {
    /// What the applet receives: the value of tag C9, without the tag. HEX or @FILE
    #[arg(long, value_name = "HEX", conflicts_with = "raw_params")]
    params: Option<SecretArg>,

    /// The whole parameters field, tags included. HEX or @FILE
    #[arg(long, value_name = "HEX")]
    raw_params: Option<SecretArg>,
}

impl Parameters {
    pub(super) fn apply(&self, install: Install) -> Result<Install> {
        Ok(match (&self.params, &self.raw_params) {
            (Some(value), _) => install.with_applet_parameters(&value.bytes("--params")?),
            (None, Some(field)) => install.with_raw_parameters(&field.bytes("--raw-params")?),
            (None, None) => install,
        })
    }
}

pub(super) fn confirm_privileges(privileges: Privileges, yes: bool) -> Result {
    confirm(
        yes || !privileges.contains(Privileges::MANDATED_DAP_VERIFICATION),
        "with mandated DAP verification the card loads nothing that this domain's key has not \
         signed, and many cards never delete such a domain",
    )
}

#[derive(Debug, clap::Args)]
pub(super) struct Delete {
    /// The applications and packages to delete, in this order
    #[arg(value_name = "AID", required_unless_present = "key_set")]
    aids: Vec<Aid>,

    /// Delete a package's applications with it
    #[arg(long)]
    related: bool,

    /// Pass over what is not on the card
    #[arg(long)]
    if_present: bool,

    /// Delete the keys of this version; needs --yes
    #[arg(long, value_name = "HEX", value_parser = parse::byte, conflicts_with_all = ["aids", "related"])]
    key_set: Option<u8>,

    /// Agree to deleting keys
    #[arg(long)]
    yes: bool,

    #[command(flatten)]
    delegation: delegation::Args,
}

impl Delete {
    pub(super) async fn run(self, card: &mut Connection<'_>, global: &Global) -> Result {
        use chipwire_gp_scp::Delete;

        let request = if self.if_present { Request::Clear } else { Request::Delete };
        let step =
            |&aid| Step::new("deleted", aid, request(Delete::new(aid).with_related(self.related)));
        let mut steps: Vec<_> = self.aids.iter().map(step).collect();
        if let Some(version) = self.key_set {
            confirm(self.yes, "a domain that loses its last keys cannot be managed again")?;
            let subject = format!("key set {version:02X}");
            steps.push(Step::new("deleted", subject, request(Delete::key_set(version))));
        }
        self.delegation.perform(steps, card, global).await
    }
}

#[derive(Debug, clap::Args)]
pub(super) struct CreateDomain {
    /// The new domain's AID
    aid: Aid,

    /// Its privileges besides security-domain: names parted by commas, or hex
    #[arg(long, value_name = "LIST")]
    privileges: Option<Privileges>,

    #[command(flatten)]
    parameters: Parameters,

    /// Agree to a privilege that cannot be taken back
    #[arg(long)]
    yes: bool,

    #[command(flatten)]
    delegation: delegation::Args,
}

impl CreateDomain {
    pub(super) async fn run(self, card: &mut Connection<'_>, global: &Global) -> Result {
        let privileges = self.privileges.unwrap_or_default();
        confirm_privileges(privileges | Privileges::SECURITY_DOMAIN, self.yes)?;
        let install = self.parameters.apply(Install::security_domain(self.aid, privileges))?;
        self.delegation.perform(only("created", install), card, global).await
    }
}

#[derive(Debug, clap::Args)]
pub(super) struct Extradite {
    /// The application or package
    aid: Aid,

    /// The domain that takes it over
    #[arg(long, value_name = "AID")]
    to: Aid,

    #[command(flatten)]
    delegation: delegation::Args,
}

impl Extradite {
    pub(super) async fn run(self, card: &mut Connection<'_>, global: &Global) -> Result {
        let install = Install::extradition(self.aid, self.to);
        self.delegation.perform(only("extradited", install), card, global).await
    }
}

#[derive(Debug, clap::Args)]
pub(super) struct MakeSelectable {
    /// The application
    aid: Aid,

    /// Also have it selected after each reset
    #[arg(long)]
    default_selected: bool,

    /// The application's package, which --receipt-key needs
    #[arg(long, value_name = "AID")]
    package: Option<Aid>,

    #[command(flatten)]
    delegation: delegation::Args,
}

impl MakeSelectable {
    pub(super) async fn run(self, card: &mut Connection<'_>, global: &Global) -> Result {
        let mut install = Install::make_selectable(self.aid);
        match self.package {
            Some(package) => install = install.with_package(package),
            None if self.delegation.checks_receipts() => {
                return Err(Failure::input("the receipt covers the package, so give --package"));
            }
            None => {}
        }
        if self.default_selected {
            install = install.with_privileges(Privileges::DEFAULT_SELECTED);
        }
        self.delegation.perform(only("made selectable", install), card, global).await
    }
}

#[derive(Debug, clap::Args)]
pub(super) struct Update {
    /// The application
    aid: Aid,

    /// All the privileges that it will have: names parted by commas, or hex; 00 for none
    #[arg(long, value_name = "LIST", required_unless_present = "raw_params")]
    privileges: Option<Privileges>,

    /// The registry update parameters, tags included
    #[arg(long, value_name = "HEX", value_parser = parse::bytes)]
    raw_params: Option<Box<[u8]>>,

    /// Agree to a privilege that cannot be taken back
    #[arg(long)]
    yes: bool,

    #[command(flatten)]
    delegation: delegation::Args,
}

impl Update {
    pub(super) async fn run(self, card: &mut Connection<'_>, global: &Global) -> Result {
        let mut install = Install::registry_update(self.aid);
        if let Some(privileges) = self.privileges {
            confirm_privileges(privileges, self.yes)?;
            install = install.with_privileges(privileges);
        }
        if let Some(field) = &self.raw_params {
            install = install.with_raw_parameters(field);
        }
        self.delegation.perform(only("updated", install), card, global).await
    }
}

fn only(done: &'static str, install: Install) -> Vec<Step<'static>> {
    vec![Step::new(done, install.application(), Request::Install(install))]
}
