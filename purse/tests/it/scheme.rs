//! A small card scheme for the tests: its master keys, cards, PSAMs and terminals.

use std::sync::Arc;

use chipwire_apdu::iso7816::Sfi;
use chipwire_apdu::{Command, Response};
use chipwire_crypto::{AnyKey, Pin};
use chipwire_emulator::Card;
use chipwire_emulator::purse::{self as card, KeyKind, PsamKeyKind, PsamProfile};
use chipwire_keysys::pboc;
use chipwire_purse::journal::{Entry, Journal, MemoryJournal};
use chipwire_purse::psam::{Psam, PsamApplication};
use chipwire_purse::{
    Account, Diversification, Error, KeyUsage, Money, Order, Profile, Purse, PurseKey, Receipt,
    Serial, SoftwareHost, SoftwareSam, Terminal, TerminalId, Timestamp, TransactionType,
};
use chipwire_transport::{self as transport, Transport, async_trait};

pub(crate) const DES: Scheme = Scheme(Profile::TRIPLE_DES);
pub(crate) const SM4: Scheme = Scheme(Profile::SM4);
pub(crate) const RECORDS: Sfi = Sfi::of::<0x19>();
pub(crate) const NOON: Timestamp = Timestamp::from_bytes([0x20, 0x30, 1, 2, 0x12, 0, 0]);

pub(crate) const KEYS: [(KeyUsage, KeyKind, u8); 9] = [
    (KeyUsage::Purchase, KeyKind::Purchase, 1),
    (KeyUsage::Load, KeyKind::Load, 1),
    (KeyUsage::Unload, KeyKind::Unload, 1),
    (KeyUsage::Update, KeyKind::Update, 1),
    (KeyUsage::Tac, KeyKind::Tac, 0),
    (KeyUsage::Maintenance, KeyKind::Maintenance, 0),
    (KeyUsage::PinUnblock, KeyKind::PinUnblock, 0),
    (KeyUsage::PinReload, KeyKind::PinReload, 0),
    (KeyUsage::Application, KeyKind::Master, 0),
];

#[derive(Clone, Copy)]
pub(crate) struct Scheme(pub(crate) Profile);

impl Scheme {
    pub(crate) fn secret(self, usage: KeyUsage) -> AnyKey {
        let bytes: Vec<u8> =
            (1..=16u8).map(|byte| byte.wrapping_mul(29 + 6 * usage as u8)).collect();
        AnyKey::new(self.0.cipher(), &bytes).unwrap()
    }

    pub(crate) fn master(self, usage: KeyUsage) -> PurseKey {
        PurseKey::master(Arc::new(self.secret(usage)), Diversification::new())
    }

    pub(crate) fn card_key(self, usage: KeyUsage, serial: Serial) -> AnyKey {
        pboc::diversify(&self.secret(usage), &[serial.factor()]).unwrap()
    }

    /// A card with every key, a record for compound purchases, and 100.00 in its purse.
    pub(crate) fn card(self, number: u16) -> card::Profile {
        let serial = serial(number);
        let profile = card::Profile::new(serial.0)
            .with_purse(card::Account::new().with_balance(10_000))
            .with_record(RECORDS, [0xAA, 2, 0, 0]);
        KEYS.into_iter().fold(profile, |profile, (usage, kind, index)| {
            profile.with_key(kind, index, 1, &self.card_key(usage, serial))
        })
    }

    pub(crate) fn psam(self, number: u8) -> PsamProfile {
        let key = self.secret(KeyUsage::Purchase);
        PsamProfile::new(terminal_id(number).0).with_key(PsamKeyKind::Purchase, 1, 1, &key)
    }

    pub(crate) fn sam(self) -> SoftwareSam {
        SoftwareSam::new(self.0, self.master(KeyUsage::Purchase))
    }

    pub(crate) fn host(self) -> SoftwareHost {
        [KeyUsage::Load, KeyUsage::Unload, KeyUsage::Update, KeyUsage::Tac]
            .into_iter()
            .fold(SoftwareHost::new(self.0), |host, usage| host.with_key(usage, self.master(usage)))
    }

    /// A terminal with its keys in software, and a journal.
    pub(crate) fn terminal(self, number: u8) -> Terminal {
        let terminal =
            Terminal::new(self.0, terminal_id(number)).with_journal(MemoryJournal::new());
        terminal.with_sam(self.sam()).with_host(self.host())
    }

    pub(crate) async fn psam_terminal(self, number: u8) -> Terminal {
        self.terminal(number).with_sam(open_psam(self.psam(number).build().unwrap()).await)
    }
}

pub(crate) async fn open_psam<T: Transport>(link: T) -> Psam<T> {
    Psam::open(link, PsamApplication::Default).await.unwrap()
}

pub(crate) fn serial(number: u16) -> Serial {
    let [high, low] = number.to_be_bytes();
    Serial([0, 1, 0x20, 0x30, 0, 0, 0, 0, high, low])
}

pub(crate) fn terminal_id(number: u8) -> TerminalId {
    TerminalId([0x30, 0, 0, 0, 0, number])
}

pub(crate) fn pin() -> Pin {
    Pin::packed("123456").unwrap()
}

pub(crate) fn order(kind: TransactionType, fen: u32) -> Order {
    Order::new(kind, Money::from_fen(fen), NOON)
}

pub(crate) fn purchase(fen: u32) -> Order {
    order(TransactionType::PURCHASE, fen)
}

pub(crate) fn load(fen: u32) -> Order {
    order(TransactionType::LOAD, fen)
}

pub(crate) async fn run(
    terminal: &mut Terminal,
    card: impl Transport,
    order: &Order,
) -> Result<Receipt, Error> {
    terminal.tap(card).await?.run(order).await
}

pub(crate) async fn balance(card: &mut Card) -> u32 {
    card.power_cycle();
    let mut purse = Purse::select(card, DES.0).await.unwrap();
    purse.balance(Account::Purse).await.unwrap().fen()
}

pub(crate) async fn entries(terminal: &mut Terminal) -> Vec<Entry> {
    Journal::entries(terminal.journal_mut().unwrap(), 0, usize::MAX).await.unwrap()
}

/// A link on which `change` sees each command and may replace its answer.
pub(crate) struct Tampered<T, F>(pub(crate) T, pub(crate) F);

#[async_trait]
impl<T, F> Transport for Tampered<T, F>
where
    T: Transport,
    F: FnMut(&Command, Response) -> Result<Response, transport::Error> + Send,
{
    async fn exchange(&mut self, command: &Command) -> Result<Response, transport::Error> {
        let response = self.0.exchange(command).await?;
        (self.1)(command, response)
    }

    fn link(&self) -> transport::Link {
        self.0.link()
    }
}

/// A link that passes the answers to `instruction` through `change`.
pub(crate) fn answering<T: Transport>(
    link: T,
    instruction: u8,
    mut change: impl FnMut(Response) -> Response + Send,
) -> impl Transport {
    Tampered(link, move |command: &Command, response| {
        Ok(if command.header().instruction.0 == instruction { change(response) } else { response })
    })
}

/// Changes one bit of the answer's byte at `place`.
pub(crate) fn flip(place: usize) -> impl FnMut(Response) -> Response + Send {
    move |response| {
        let mut data = response.into_data();
        data[place] ^= 1;
        Response::ok(data)
    }
}
