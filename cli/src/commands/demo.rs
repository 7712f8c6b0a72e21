//! `chipwire demo`.

use std::fmt::Display;
use std::sync::Arc;

use chipwire_crypto::{AnyKey, Cipher};
use chipwire_emulator::purse::{MODULE, PACKAGE};
use chipwire_gp_scp::{CardManager, Install, Level, Load, LoadFile, Options, StaticKeys};
use chipwire_purse::journal::MemoryJournal;
use chipwire_purse::{
    ApplicationData, Date, Diversification, KeyRecord, KeyUsage, Money, Order, Personalization,
    Profile, Purse, PurseKey, Serial, SoftwareHost, SoftwareSam, Terminal, TerminalId, Transaction,
};
use chipwire_transport::WholeResponses;
use serde_json::json;

use super::purse::{is_typed, now, transaction_json};
use crate::failure::{Failure, Result};
use crate::global::{Card, Global};
use crate::output;
use crate::reader::Reader;

const SERIAL: Serial = Serial([0x00, 0x01, 0x20, 0x01, 0x08, 0x17, 0x00, 0x00, 0x00, 0x01]);
const TERMINAL: TerminalId = TerminalId([0x00, 0x11, 0x22, 0x33, 0x44, 0x55]);

/// The demo's master keys. They are public, so that `chipwire purse` can go on with its card.
const LOAD_KEY: u128 = 0xEB9B_C6DC_DF74_FF4E_4B43_F2E3_4A67_27B6;
const PURCHASE_KEY: u128 = 0x09F4_ACB0_9131_420B_8FE1_B4CC_007A_C52B;
const TAC_KEY: u128 = 0xCEB7_26ED_C01B_793B_C37D_C09E_2F76_8534;

#[derive(Debug, clap::Args)]
#[command(after_help = "With -r on the command line it runs on that card, which must be a blank \
                        emulated one. CHIPWIRE_READER is ignored.")]
pub(crate) struct Args {
    /// Give the purse SM4 keys, and not 3DES
    #[arg(long)]
    sm4: bool,
}

impl Args {
    pub(crate) async fn run(self, global: &Global) -> Result {
        let profile = if self.sm4 { Profile::SM4 } else { Profile::TRIPLE_DES };
        let story = Story { is_told: !global.json, profile };
        let mut card = card(global).await?;

        let protocol = story.install(&mut card).await?;
        let application = story.personalize(&mut card).await?;
        let [load, purchase] = story.transact(&mut card).await?;

        story.step("6. The issuer verifies both TACs, from its master key and the card's serial");
        for transaction in [load, purchase] {
            story.master(TAC_KEY)?.verify_tac(profile, Some(&application), &transaction).await?;
            story.fact(
                transaction.kind.name().unwrap_or_default(),
                format_args!("TAC {} is valid", transaction.tac),
            );
        }
        if global.json {
            output::json(&json!({
                "secure_channel": protocol,
                "aid": profile.aid().to_string(),
                "serial": SERIAL.to_string(),
                "cipher": profile.cipher().to_string(),
                "load": transaction_json(&load),
                "purchase": transaction_json(&purchase),
                "balance": purchase.balance.fen(),
                "tac": purchase.tac.to_string(),
                "tac_verified": true,
            }));
        } else if !global.trace {
            output::line("");
            output::line("Run it with --trace to see each APDU decoded.");
        }
        Ok(())
    }
}

/// The demo tries the test keys and installs an applet, so a reader that merely lies in the
/// environment, perhaps with somebody's card in it, is left alone.
async fn card(global: &Global) -> Result<Card> {
    if is_typed("reader") {
        return global.card().await;
    }
    let link = global.observed(Reader::FreshEmulator.open(global.timeout).await?, None)?;
    Ok(Box::new(WholeResponses::new(link)))
}

struct Story {
    is_told: bool,
    profile: Profile,
}

impl Story {
    /// Returns the name of the secure channel.
    async fn install(&self, card: &mut Card) -> Result<String> {
        self.step("1. Open a secure channel to the card manager");
        let options = Options::new().with_level(Level::C_ENC);
        let mut manager = CardManager::open(card, &StaticKeys::test_keys(), &options).await?;
        let protocol = manager.get_ref().session().protocol().to_string();
        self.fact(
            &protocol,
            "card and host have proved their keys; commands are encrypted and MACed",
        );

        self.step("2. Install the purse");
        let needs_blank =
            |error| Failure::from(error).context("the demo needs a blank emulated card");
        let file = LoadFile::declaring(PACKAGE, &[MODULE])?;
        manager.load(&Load::new(&file), |_, _| {}).await.map_err(needs_blank)?;
        let install = Install::new(PACKAGE, MODULE).with_instance(self.profile.aid());
        manager.install(&install).await.map_err(needs_blank)?;
        self.fact(
            "package",
            format_args!("{PACKAGE}, which names an applet built into the emulator"),
        );
        self.fact("application", self.profile.aid());
        Ok(protocol)
    }

    async fn personalize(&self, card: &mut Card) -> Result<ApplicationData> {
        let cipher = self.profile.cipher();
        self.step(format_args!(
            "3. Personalise card {SERIAL}, with {cipher} keys diversified by its serial"
        ));
        let application = ApplicationData {
            issuer: [0x62, 0x64, 0x00, 0x22, 0x33, 0x33, 0x00, 0x01],
            application_type: 0x02,
            version: 0x01,
            serial: SERIAL,
            start: Date::from_bytes([0x20, 0x20, 0x01, 0x01]),
            expiry: Date::from_bytes([0x20, 0x99, 0x12, 0x31]),
            issuer_data: vec![0; 2],
        };
        let mut plan = Personalization::new(application.clone());
        for (usage, name, bytes) in [
            (KeyUsage::Load, "load key", LOAD_KEY),
            (KeyUsage::Purchase, "purchase key", PURCHASE_KEY),
            (KeyUsage::Tac, "TAC key", TAC_KEY),
        ] {
            let own = self.master(bytes)?.card_key(Some(&application)).await?;
            let (master, child) = (key(cipher, bytes)?.check_value(), own.check_value());
            self.fact(name, format_args!("check value {child}, from the master key's {master}"));
            plan = plan.with_key(KeyRecord::new(usage, own));
        }
        Purse::select(card, self.profile).await?.personalize(&plan).await?;
        Ok(application)
    }

    async fn transact(&self, card: &mut Card) -> Result<[Transaction; 2]> {
        let host = SoftwareHost::new(self.profile).with_key(KeyUsage::Load, self.master(LOAD_KEY)?);
        let mut terminal = Terminal::new(self.profile, TERMINAL)
            .with_host(host)
            .with_sam(SoftwareSam::new(self.profile, self.master(PURCHASE_KEY)?))
            .with_journal(MemoryJournal::new());

        self.step("4. Load 100.00 yuan");
        let order = Order::load(Money::from_fen(10_000), now()?);
        let load = terminal.tap(&mut *card).await?.run(&order).await?.transaction;
        self.fact("MACs", "the host verified the card's MAC1, and the card the host's MAC2");
        self.fact("balance", format_args!("{}, TAC {}", load.balance, load.tac));

        self.step("5. Pay 12.50 yuan, offline");
        let order = Order::purchase(Money::from_fen(1_250), now()?);
        let purchase = terminal.tap(card).await?.run(&order).await?.transaction;
        self.fact(
            "MACs",
            "the card verified the terminal's MAC1, and the terminal the card's MAC2",
        );
        self.fact("balance", format_args!("{}, TAC {}", purchase.balance, purchase.tac));
        Ok([load, purchase])
    }

    fn master(&self, bytes: u128) -> Result<PurseKey> {
        Ok(PurseKey::master(Arc::new(key(self.profile.cipher(), bytes)?), Diversification::new()))
    }

    fn step(&self, title: impl Display) {
        if self.is_told {
            output::line(title);
        }
    }

    fn fact(&self, label: &str, text: impl Display) {
        self.step(format_args!("   {label:<13} {text}"));
    }
}

fn key(cipher: Cipher, bytes: u128) -> Result<AnyKey> {
    AnyKey::new(cipher, &bytes.to_be_bytes()).map_err(Failure::input)
}
