//! The profiles of the PBOC purse.

use chipwire_apdu::hex;
use chipwire_emulator::Card;
use chipwire_emulator::purse::{self, PsamKeyKind, PsamProfile, ReportProfile};
use chipwire_purse::{Sm4Session, Sm4TacKey, TerminalId};

use super::{Product, Profile};
use crate::commands::purse::scheme::CipherArgs;
use crate::failure::{Failure, Result};
use crate::parse;
use crate::secret::SecretArg;

pub(super) const PROFILES: &[Profile] = &[
    Profile {
        name: "purse",
        about: "An empty PBOC purse, for `purse issue`",
        options: &["cipher", "sm4-session", "sm4-tac-key"],
        build: |options| options.purse.blank().map(Product::from),
    },
    Profile {
        name: "purse-report",
        about: "An empty purse in the dialect of the JavaCard_OS report, AID 153520080101",
        options: &["test-random"],
        build: |options| options.purse.report().map(Product::from),
    },
    Profile {
        name: "psam",
        about: "A PSAM, for `purse purchase --psam`; needs --purchase-key and --terminal",
        options: &[
            "cipher",
            "sm4-session",
            "sm4-tac-key",
            "purchase-key",
            "maintenance-key",
            "psam-key",
            "levels",
            "key-version",
            "key-index",
            "terminal",
            "terminal-seq",
        ],
        build: |options| options.purse.psam().map(Product::from),
    },
];

#[derive(Debug, clap::Args)]
#[group(skip)]
#[command(next_help_heading = "Purse profiles")]
pub(super) struct Options {
    #[command(flatten)]
    cipher: CipherArgs,

    /// The PSAM's master key for purchases
    #[arg(long, value_name = "HEX", env = "CHIPWIRE_PURCHASE_KEY", hide_env_values = true)]
    purchase_key: Option<SecretArg>,

    /// The PSAM's master key for blocking cards and updating their files
    #[arg(long, value_name = "HEX", env = "CHIPWIRE_MAINTENANCE_KEY", hide_env_values = true)]
    maintenance_key: Option<SecretArg>,

    /// The PSAM's own key, which loads later keys and unblocks it
    #[arg(long, value_name = "HEX", env = "CHIPWIRE_PSAM_KEY", hide_env_values = true)]
    psam_key: Option<SecretArg>,

    /// The diversifications between the PSAM's master keys and a card's, the serial included
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u8).range(1..=3))]
    levels: u8,

    /// The version of those keys, as the cards report it
    #[arg(long, value_name = "HEX", default_value = "01", value_parser = parse::byte)]
    key_version: u8,

    /// The index of the cards' purchase key
    #[arg(long, value_name = "HEX", default_value = "01", value_parser = parse::byte)]
    key_index: u8,

    /// The PSAM's terminal identifier, 6 bytes
    #[arg(long, value_name = "HEX")]
    terminal: Option<TerminalId>,

    /// The PSAM's first terminal sequence number
    #[arg(long, value_name = "N", default_value_t = 1)]
    terminal_seq: u32,

    /// For tests only: a random number, 4 bytes, that purse-report uses next. Repeat it for more
    #[arg(long, value_name = "HEX", value_parser = hex::decode_array::<4>)]
    test_random: Vec<[u8; 4]>,
}

impl Options {
    fn blank(&self) -> Result<Card> {
        let mut card = Card::bare()?;
        let (session, tac_key) = self.sm4_rules();
        card.install(
            purse::AID,
            purse::MODULE,
            &purse::Settings::new().with_sm4_session(session).with_sm4_tac_key(tac_key).encode(),
        )?;
        Ok(card)
    }

    fn report(&self) -> Result<Card> {
        Ok(ReportProfile::new().with_test_randoms(&self.test_random).build()?)
    }

    fn psam(&self) -> Result<Card> {
        let (Some(_), Some(terminal)) = (&self.purchase_key, self.terminal) else {
            return Err(Failure::input("a PSAM needs --purchase-key and --terminal"));
        };
        let mut psam = PsamProfile::new(terminal.0)
            .with_key_index(self.key_index)
            .with_sequence(self.terminal_seq)
            .with_sm4_session(self.sm4_rules().0);
        let scheme = self.cipher.profile();
        for (kind, levels, secret, option) in [
            (PsamKeyKind::Purchase, self.levels, &self.purchase_key, "--purchase-key"),
            (PsamKeyKind::CardMaintenance, self.levels, &self.maintenance_key, "--maintenance-key"),
            (PsamKeyKind::Master, 0, &self.psam_key, "--psam-key"),
            (PsamKeyKind::Maintenance, 0, &self.psam_key, "--psam-key"),
        ] {
            let Some(secret) = secret else { continue };
            let key = secret.key(option, scheme.cipher())?;
            let suits = scheme.check_key(key.cipher(), key.expose_secret().len());
            suits.map_err(|error| Failure::input(error).context(option))?;
            psam = psam.with_key(kind, levels, self.key_version, &key);
        }
        Ok(psam.build()?)
    }

    /// The card's names for the rules that the options give the host.
    fn sm4_rules(&self) -> (purse::Sm4Session, purse::Sm4TacKey) {
        let scheme = self.cipher.profile();
        let session = match scheme.sm4_session() {
            Sm4Session::ZeroFilled => purse::Sm4Session::ZeroFilled,
            _ => purse::Sm4Session::Complement,
        };
        let tac_key = match scheme.sm4_tac_key() {
            Sm4TacKey::FoldedTwice => purse::Sm4TacKey::FoldedTwice,
            _ => purse::Sm4TacKey::Whole,
        };
        (session, tac_key)
    }
}
