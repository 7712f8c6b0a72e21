//! Fuzz targets for chipwire's parsers, emulator and host flows.
//!
//! A [`Target`] takes any bytes, and panics if they break one of its invariants. `fuzz/run` gives
//! each to libFuzzer, and this crate's tests give each its seeds and mutations of them.
//!
//! ```
//! for seed in chipwire_fuzz::APDU.seeds() {
//!     chipwire_fuzz::APDU.check(&seed);
//! }
//! ```

#![forbid(unsafe_code)]
// A panic is how a target reports a finding.
#![allow(clippy::expect_used, clippy::indexing_slicing, clippy::panic, clippy::unwrap_used)]

use std::cell::Cell;
use std::fmt::{Debug, Display};
use std::path::PathBuf;
use std::pin::pin;
use std::sync::Once;
use std::task::{Context, Poll, Waker};
use std::{env, fs, panic};

mod card;
mod host;
mod input;
mod parsers;
mod specimen;
mod wire;

/// Something to fuzz, and the inputs to start from.
#[derive(Clone, Copy, Debug)]
pub struct Target {
    name: &'static str,
    run: fn(&[u8]),
    seeds: fn() -> Vec<Vec<u8>>,
}

macro_rules! targets {
    ($(#[doc = $doc:literal] $(#[$condition:meta])? $constant:ident = $name:literal in $($module:ident)::+;)*) => {
        $(
            #[doc = $doc]
            $(#[$condition])?
            pub const $constant: Target =
                Target { name: $name, run: $($module)::+::run, seeds: $($module)::+::seeds };
        )*

        /// Every target.
        pub const TARGETS: &[Target] = &[$($(#[$condition])? $constant),*];
    };
}

targets! {
    /// Commands, responses, hex, BER-TLV, ATRs and the exchange machine.
    APDU = "apdu" in parsers::apdu;
    /// GET STATUS, card data, receipts, certificates and the files of a purse.
    CARD_DATA = "card_data" in parsers::card_data;
    /// CAP archives, `.ijc` files and scriptgen scripts.
    LOAD_FILE = "load_file" in parsers::load_file;
    /// CCID and T=1, at both ends of a serial line.
    #[cfg(unix)]
    SERIAL = "serial" in parsers::serial;
    /// Scripts, traces, scheme files and block lists.
    SCRIPTS = "scripts" in parsers::scripts;
    /// CSV tables, clearing files and lists of cardholders.
    TABLES = "tables" in parsers::tables;
    /// Card images, which are then used.
    IMAGE = "image" in card::image;
    /// The emulator's card manager, inside and outside a secure channel.
    GP_CARD = "gp_card" in card::gp;
    /// The emulator's purse, PSAM, key cards and GM/T platform.
    APPLETS = "applets" in card::applets;
    /// Secure channels and card management.
    GP_HOST = "gp_host" in host::gp;
    /// Purse transactions, the PSAM, recovery, upkeep and transit reading.
    PURSE_HOST = "purse_host" in host::purse;
    /// The flows of the GM/T platform.
    CMAP_HOST = "cmap_host" in host::cmap;
    /// The issuing station and the service terminal.
    TERMINAL_HOST = "terminal_host" in host::terminal;
}

impl Target {
    /// The name of its binary.
    pub fn name(&self) -> &'static str {
        self.name
    }

    /// Well-formed inputs that reach deep.
    pub fn seeds(&self) -> Vec<Vec<u8>> {
        (self.seeds)()
    }

    /// Writes the seeds into the folder that `CHIPWIRE_FUZZ_CORPUS` names, if it is set.
    ///
    /// The fuzzer's own process must do this, or recorded certificates would not fit its cards.
    pub fn sow(&self) {
        let Some(folder) = env::var_os("CHIPWIRE_FUZZ_CORPUS").map(PathBuf::from) else { return };
        fs::create_dir_all(&folder).unwrap();
        for (number, seed) in self.seeds().iter().enumerate() {
            fs::write(folder.join(format!("seed-{number}")), seed).unwrap();
        }
    }

    /// Runs the target, and panics if `input` is a finding.
    pub fn check(&self, input: &[u8]) {
        forbid_caught_panics(|| (self.run)(input));
    }
}

/// Runs `work`, and panics if it has caught a panic, as the emulator does with an applet's.
pub fn forbid_caught_panics(work: impl FnOnce()) {
    thread_local!(static PANICKED: Cell<bool> = const { Cell::new(false) });
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let report = panic::take_hook();
        panic::set_hook(Box::new(move |info| {
            PANICKED.set(true);
            report(info);
        }));
    });
    PANICKED.set(false);
    work();
    assert!(!PANICKED.get(), "a panic was caught");
}

/// Runs a future that has nothing to wait for.
fn now<T>(future: impl Future<Output = T>) -> T {
    match pin!(future).poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(output) => output,
        Poll::Pending => panic!("a flow waits, though every card has answered"),
    }
}

/// Formats an outcome, since that reads untrusted values too, and returns it if it is a success.
fn shown<T: Debug>(outcome: Result<T, impl Display>) -> Option<T> {
    let text = match &outcome {
        Ok(value) => format!("{value:?}"),
        Err(error) => error.to_string(),
    };
    assert!(!text.is_empty());
    outcome.ok()
}
