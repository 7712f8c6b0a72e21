//! Managing a card's content, with a key card computing the secure channel.

use std::path::PathBuf;

use chipwire_apdu::Aid;
use chipwire_gp_scp::{CardManager, Delete, Install, Load, LoadFile};
use chipwire_terminal::{BatchChannel, ChannelMode, KeyCardKind, Station};
use serde_json::json;

use super::{Setup, report, sent};
use crate::failure::{Failure, Result};
use crate::global::{Card, Global};
use crate::output;

#[derive(Debug, clap::Subcommand)]
pub(super) enum Command {
    /// List a card's manager, applications and packages
    List(Channel),
    /// Load CAP files, and install each applet that they declare
    Load {
        /// The files, in the order of loading
        #[arg(required = true)]
        files: Vec<PathBuf>,
        #[command(flatten)]
        channel: Channel,
    },
    /// Delete applications and packages
    Delete {
        /// Their AIDs: applications before their packages
        #[arg(required = true)]
        aids: Vec<Aid>,
        #[command(flatten)]
        channel: Channel,
    },
    /// Give a card's manager its own keys, and move the card to SECURED
    Secure,
}

#[derive(Debug, clap::Args)]
pub(super) struct Channel {
    /// With the factory keys: 0 plain, 2 MAC, 4 encrypted. With the card's own: 1 MAC, 3 encrypted.
    /// By default the card's key version and the scheme decide
    #[arg(long, value_name = "0-4", value_parser = mode)]
    mode: Option<ChannelMode>,
}

type Manager<'a> = CardManager<BatchChannel<'a, Card, Card>>;

impl Command {
    pub(super) async fn run(self, setup: &Setup, global: &Global) -> Result {
        match self {
            Self::List(channel) => {
                let (mut station, card) = connect(setup, global).await?;
                list(station.manage(card, channel.mode).await.map_err(sent)?, global).await
            }
            Self::Load { files, channel } => {
                let read =
                    |path: &PathBuf| LoadFile::open(path).map_err(|e| Failure::file(path, e));
                let files = files.iter().map(read).collect::<Result<Vec<_>>>()?;
                let (mut station, card) = connect(setup, global).await?;
                load(station.manage(card, channel.mode).await.map_err(sent)?, &files, global).await
            }
            Self::Delete { aids, channel } => {
                let (mut station, card) = connect(setup, global).await?;
                let mut manager = station.manage(card, channel.mode).await.map_err(sent)?;
                for &aid in &aids {
                    manager.delete(&Delete::new(aid)).await.map_err(|e| sent(e).context(aid))?;
                }
                let aids: Vec<_> = aids.iter().map(ToString::to_string).collect();
                report(
                    global,
                    format_args!("Deleted {}", aids.join(" ")),
                    &json!({ "deleted": aids }),
                );
                Ok(())
            }
            Self::Secure => {
                let (mut station, card) = connect(setup, global).await?;
                station.secure(card).await.map_err(sent)?;
                let text = "The card has its own keys, and is SECURED";
                report(global, text, &json!({ "life_cycle": "SECURED" }));
                Ok(())
            }
        }
    }
}

/// The factory keys are optional here, since an issued card has its own.
async fn connect(setup: &Setup, global: &Global) -> Result<(Station<Card>, Card)> {
    let scheme = setup.scheme()?;
    let keys = setup.factory_key.as_ref().map(|_| setup.issuing_keys()).transpose()?;
    let (key_card, card) = (setup.connect(global).await?, global.card().await?);
    let station = key_card.station(&[KeyCardKind::Issuer, KeyCardKind::Root], scheme).await?;
    Ok((keys.into_iter().fold(station, Station::with_keys), card))
}

async fn list(mut manager: Manager<'_>, global: &Global) -> Result {
    let registry = manager.list().await.map_err(sent)?;
    let resources = manager.card_data().await.map_err(sent)?.resources;
    let (chip, free) = (manager.get_ref().chip(), resources.map(|it| it.free_persistent));
    registry.warnings.iter().for_each(output::warn);
    let rows = registry
        .entries
        .iter()
        .map(|it| (it.aid.to_string(), it.kind.to_string(), it.life_cycle.name(it.kind)));
    if global.json {
        let entries: Vec<_> = rows
            .map(|(aid, kind, state)| json!({ "aid": aid, "kind": kind, "life_cycle": state }))
            .collect();
        output::json(&json!({ "chip": chip.to_string(), "free_bytes": free, "entries": entries }));
        return Ok(());
    }
    for (aid, kind, state) in rows {
        output::line(format_args!("{aid:<32}  {kind:<15}  {state}"));
    }
    let free = free.map(|bytes| format!(", {bytes} bytes free")).unwrap_or_default();
    output::line(format_args!("Chip {chip}{free}"));
    Ok(())
}

/// What the card has already is passed over, so that an interrupted run can be repeated.
async fn load(mut manager: Manager<'_>, files: &[LoadFile], global: &Global) -> Result {
    let registry = manager.list().await.map_err(sent)?;
    let mut added = Vec::new();
    for file in files {
        let package = file.package();
        if registry.get(package).is_some() {
            output::warn(format_args!(
                "the card keeps its package {package}; delete that to replace it"
            ));
        } else {
            let bar = output::progress("Loading", 1);
            let progress = |done, total| {
                bar.set_length(total as u64);
                bar.set_position(done as u64);
            };
            manager.load(&Load::new(file), progress).await.map_err(|e| sent(e).context(package))?;
            added.push(package.to_string());
        }
        for &applet in file.applets().iter().filter(|&&applet| registry.get(applet).is_none()) {
            let install = Install::new(package, applet);
            manager.install(&install).await.map_err(|error| sent(error).context(applet))?;
            added.push(applet.to_string());
        }
    }
    let text = if added.is_empty() { "nothing".to_owned() } else { added.join(" ") };
    report(global, format_args!("Added {text}"), &json!({ "added": added }));
    Ok(())
}

fn mode(text: &str) -> Result<ChannelMode, &'static str> {
    text.parse().ok().and_then(ChannelMode::from_number).ok_or("expected 0, 1, 2, 3 or 4")
}
