//! `-r pcsc:`, and what stands in for it in a build without PC/SC.

use chipwire_apdu::Atr;
pub(crate) use service::{list, open, wait_for_card, watch};

/// A reader as it is reported.
pub(crate) struct Status {
    pub(crate) name: String,
    pub(crate) has_card: bool,
    pub(crate) in_use: bool,
    pub(crate) atr: Option<Atr>,
}

#[cfg(any(feature = "pcsc", windows, target_os = "macos"))]
mod service {
    use std::time::Duration;

    use chipwire_transport::pcsc::{self, Options, PcscCard, Reader, ReaderEvent, Watcher};

    use super::Status;
    use crate::failure::Result;
    use crate::global::Card;
    use crate::output;

    pub(crate) async fn open(name: &str, timeout: Duration) -> Result<Card> {
        let card = PcscCard::connect(name, Options::new().with_timeout(timeout)).await?;
        if name.is_empty() {
            output::note(format_args!("using {}", card.reader()));
        }
        // Another program's SELECT would end our secure channel. But Windows resets a card whose
        // transaction is idle, as it is while a command waits for a second card.
        Ok(if cfg!(windows) { Box::new(card) } else { Box::new(card.into_transaction().await?) })
    }

    pub(crate) async fn wait_for_card(name: &str) -> Result {
        Ok(pcsc::wait_for_card(name).await.map(drop)?)
    }

    pub(crate) async fn list(name: &str) -> Result<Vec<Status>> {
        Ok(pcsc::readers()
            .await?
            .iter()
            .filter(|reader| reader.matches(name))
            .map(status)
            .collect())
    }

    /// Reports events for as long as `report` says to go on.
    pub(crate) async fn watch(name: &str, mut report: impl FnMut(&str, Status) -> bool) -> Result {
        let mut watcher = Watcher::new()?;
        loop {
            let event = watcher.next().await?;
            let what = match event {
                ReaderEvent::Attached(_) => "attached",
                ReaderEvent::Detached(_) => "detached",
                ReaderEvent::Inserted(_) => "inserted",
                ReaderEvent::Removed(_) => "removed",
                _ => continue,
            };
            if event.reader().matches(name) && !report(what, status(event.reader())) {
                return Ok(());
            }
        }
    }

    fn status(reader: &Reader) -> Status {
        Status {
            name: reader.name().to_owned(),
            has_card: reader.has_card(),
            in_use: reader.is_in_use(),
            atr: reader.atr().cloned(),
        }
    }
}

#[cfg(not(any(feature = "pcsc", windows, target_os = "macos")))]
mod service {
    use std::time::Duration;

    use super::Status;
    use crate::failure::{Failure, Result};
    use crate::global::Card;

    /// A bad argument, and not a failed link: no link was tried, and trying again cannot help.
    fn missing<T>() -> Result<T> {
        Err(Failure::input(
            "this build has no PC/SC support. To turn it on, install pcscd, pkg-config and \
             libpcsclite-dev (pcsc-lite-devel on Fedora), and build again with \
             `cargo install --path cli --features pcsc`",
        ))
    }

    pub(crate) async fn open(_: &str, _: Duration) -> Result<Card> {
        missing()
    }

    pub(crate) async fn wait_for_card(_: &str) -> Result {
        missing()
    }

    pub(crate) async fn list(_: &str) -> Result<Vec<Status>> {
        missing()
    }

    pub(crate) async fn watch(_: &str, _: impl FnMut(&str, Status) -> bool) -> Result {
        missing()
    }
}
