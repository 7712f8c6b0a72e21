//! The purse: transactions and their recovery, upkeep, issuing and reading.

use std::sync::Arc;

use chipwire_apdu::iso7816;
use chipwire_crypto::Cipher;
use chipwire_purse::commands::{Block, RecordId};
use chipwire_purse::journal::MemoryJournal;
use chipwire_purse::psam::{Psam, PsamApplication, PsamKeyUsage};
use chipwire_purse::secure::Protection;
use chipwire_purse::{
    ApplicationData, Cardholder, Dialect, Diversification, Error, KeyRecord, KeyUsage, Money,
    Order, Personalization, Profile, Purse, PurseKey, Receipt, SoftwareHost, SoftwareSam, Terminal,
    TerminalId, Timestamp, TransactionType, transit,
};
use chipwire_testkit::bytes;

use crate::input::{Input, choices};
use crate::specimen::{self, BALANCE, RECORDS, SERIAL, Specimen, master_key, purse_key, purse_pin};
use crate::wire::{Socket, Wire};
use crate::{now, shown};

const KINDS: [u8; 8] = [6, 2, 9, 1, 3, 4, 5, 7];
const AMOUNT: u32 = 300;
const NOON: Timestamp = Timestamp::from_bytes([0x20, 0x30, 1, 2, 0x12, 0, 0]);

pub(crate) fn run(input: &[u8]) {
    super::play(flow, input);
}

pub(crate) fn seeds() -> Vec<Vec<u8>> {
    super::seeds(flow, flows())
}

/// A job, a cipher and, for a payment, its type and whether a PSAM has the key.
pub(super) fn flows() -> Vec<Vec<u8>> {
    let mut flows = choices(&[4, 2, KINDS.len(), 2]);
    flows.retain(|flow| match flow[..] {
        [0, cipher, kind, psam] => cipher == kind % 2 && psam == 0 || kind == 0,
        _ => flow[2..] == [0, 0],
    });
    flows
}

pub(super) fn flow(mut choices: Input<'_>, wire: &mut Wire) {
    let job = choices.byte() % 4;
    let (card, psam) =
        choices.pick(&[(Specimen::Purse, Specimen::Psam), (Specimen::Sm4Purse, Specimen::Sm4Psam)]);
    let profile = Profile::new(card.purse_cipher()).unwrap();
    let outcome = match job {
        0 => {
            let kind = TransactionType(choices.pick(&KINDS));
            let psam = choices.flag().then(|| wire.insert(psam));
            now(pay(profile, kind, &wire.insert(card), psam, wire))
        }
        1 => now(look_after(profile, &wire.insert(card), &wire.insert(psam))),
        2 if card == Specimen::Purse => {
            now(issue(profile.with_dialect(Dialect::Report).with_aid(Profile::REPORT_AID), wire))
        }
        2 => now(issue(profile, wire)),
        _ => now(read(profile, &wire.insert(card))),
    };
    wire.expect(outcome);
}

fn terminal(profile: Profile) -> Terminal {
    let key = || PurseKey::master(Arc::new(master_key(profile.cipher())), Diversification::new());
    let usages = [KeyUsage::Load, KeyUsage::Unload, KeyUsage::Update, KeyUsage::Tac];
    let add = |host: SoftwareHost, usage| host.with_key(usage, key());
    Terminal::new(profile, TerminalId(specimen::TERMINAL))
        .with_journal(MemoryJournal::new())
        .with_sam(SoftwareSam::new(profile, key()))
        .with_host(usages.into_iter().fold(SoftwareHost::new(profile), add))
        .with_tac_key(key())
}

async fn attempt(terminal: &mut Terminal, card: &Socket, order: &Order) -> Result<Receipt, Error> {
    let mut tap = terminal.tap(card.transport()).await?;
    tap.verify_pin(&purse_pin()).await?;
    tap.run(order).await
}

/// Tries one order until it is done. No answer gets a checked receipt for money that has not moved,
/// and however many answers are lost, the money moves once.
async fn pay(
    profile: Profile,
    kind: TransactionType,
    card: &Socket,
    psam: Option<Socket>,
    wire: &Wire,
) -> Result<(), Error> {
    let mut terminal = terminal(profile);
    if let Some(psam) = &psam {
        terminal = terminal.with_sam(Psam::open(psam.transport(), PsamApplication::Default).await?);
    }
    let mut order = Order::new(kind, Money::from_fen(AMOUNT), NOON).with_reference("sale");
    if kind == TransactionType::CAPP_PURCHASE {
        order = order.with_record(RECORDS, RecordId::Tag(0xAA), [0xAA, 2, 0, 1]);
    }
    let moved = async || {
        let copy = specimen::wake(&specimen::image_of(&card.slot().card)).unwrap();
        let mut purse = Purse::select(copy, profile).await.unwrap();
        purse.verify_pin(&purse_pin()).await.unwrap();
        purse.balance(kind.account().unwrap()).await.unwrap().fen().abs_diff(BALANCE)
    };

    for round in 0..4 {
        if round == 3 {
            wire.mend();
        }
        if let Some(receipt) = wire.expect(attempt(&mut terminal, card, &order).await) {
            let is_psam_sound = psam.as_ref().is_none_or(|psam| !psam.slot().has_lied);
            assert!(receipt.is_unchecked || !is_psam_sound || moved().await >= AMOUNT);
            break;
        }
        card.present();
        psam.iter().for_each(Socket::present);
    }
    assert!(wire.has_lied() || moved().await == AMOUNT);
    Ok(())
}

async fn look_after(profile: Profile, card: &Socket, psam: &Socket) -> Result<(), Error> {
    let (pin, mut key) = (purse_pin(), purse_key(profile.cipher()));
    let mut psam = Psam::open(psam.transport(), PsamApplication::Default).await?;
    psam.info().await?;
    psam.key_index().await?;
    let usage = PsamKeyUsage::MAC_AND_ENCRYPTION;
    let mut in_psam = psam.key(profile.cipher(), usage, 1, &[SERIAL.factor()])?;

    let mut purse = Purse::select(card.transport(), profile).await?;
    purse.change_pin(&pin, &pin).await?;
    purse.reload_pin(&pin, &key).await?;
    purse.unblock_pin(&pin, &mut in_psam).await?;
    purse.write_key(&KeyRecord::new(KeyUsage::Load, key.clone()), &mut key).await?;
    let update = iso7816::update_binary(Some(ApplicationData::FILE), 28, [1, 2]).unwrap();
    purse.send_secure(&update, Protection::Mac, &mut in_psam).await?;
    purse.read_record(RECORDS, RecordId::Tag(0xAA)).await?;
    purse.block(Block::Application, &mut key).await?;
    Purse::select_blocked(card.transport(), profile).await?.unblock(&mut key).await
}

async fn issue(profile: Profile, wire: &mut Wire) -> Result<(), Error> {
    let is_standard = profile.dialect() == Dialect::Standard;
    let card = wire.insert(if is_standard { Specimen::BlankPurse } else { Specimen::Report });
    let file = bytes("626400223333000103010001200108170000000120010101209912315566");
    let application = ApplicationData { serial: SERIAL, ..ApplicationData::parse(&file)? };
    let holder = Cardholder { name: b"SAMPLE".to_vec(), ..Cardholder::default() };
    let mut plan = [KeyUsage::Purchase, KeyUsage::Load, KeyUsage::Tac]
        .map(|usage| KeyRecord::new(usage, purse_key(profile.cipher())))
        .into_iter()
        .fold(Personalization::new(application).with_cardholder(holder), Personalization::with_key);
    if is_standard {
        plan = plan.with_deposit(true).with_log_records(2).with_record(RECORDS, [0xAA, 1, 0]);
    }
    Purse::select(card.transport(), profile).await?.personalize(&plan).await?;

    let (mut terminal, fen) = (terminal(profile), Money::from_fen(AMOUNT));
    let mut tap = terminal.tap(card.transport()).await?;
    tap.purse().cardholder().await?;
    tap.run(&Order::load(fen, NOON)).await?;
    tap.run(&Order::purchase(fen, NOON)).await.map(drop)
}

/// Reading changes nothing on the card.
async fn read(profile: Profile, card: &Socket) -> Result<(), Error> {
    if profile.cipher() == Cipher::Sm4 {
        let order = Order::purchase(Money::from_fen(AMOUNT), NOON);
        attempt(&mut terminal(profile), card, &order).await?;
        shown(Purse::select(card.transport(), profile).await?.log().await);
    }
    let before = specimen::image_of(&card.slot().card);
    let options = transit::Options::new().with_pin(purse_pin());
    let contents = transit::Reader::new(card.transport()).read(&options).await;
    assert!(specimen::image_of(&card.slot().card) == before);
    let contents = contents?;
    let unread: Vec<_> = contents.unread.iter().map(ToString::to_string).collect();
    std::hint::black_box(format!(
        "{contents:?}{unread:?}{:?}",
        contents.balance().map(|it| it.fen())
    ));
    Ok(())
}
