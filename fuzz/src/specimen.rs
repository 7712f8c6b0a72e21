//! The emulated cards that targets start from, and their keys.

use std::sync::{LazyLock, OnceLock};

use chipwire_apdu::iso7816::Sfi;
use chipwire_crypto::{AnyKey, Cipher, Pin, SecretKey, TripleDes};
use chipwire_emulator::gp::{self, Credentials, Curve};
use chipwire_emulator::purse::{self, Account, KeyKind, PsamKeyKind, PsamProfile, ReportProfile};
use chipwire_emulator::{Card, Error, cmap, scheme};
use chipwire_keysys::pboc;
use chipwire_purse::Serial;
use chipwire_terminal::Scheme;

use crate::host;

/// The key of every card manager, and the master key of every purse.
pub(crate) const KEY: &[u8; 16] = b"@ABCDEFGHIJKLMNO";
pub(crate) const CAP: &[u8] = include_bytes!("../../testkit/fixtures/acosj_sample.cap");
pub(crate) const SERIAL: Serial = Serial([0, 1, 0x20, 0x30, 0, 0, 0, 0, 0, 1]);
pub(crate) const TERMINAL: [u8; 6] = [0x30, 0, 0, 0, 0, 1];
pub(crate) const BALANCE: u32 = 10_000;
pub(crate) const RECORDS: Sfi = Sfi::of::<0x19>();
pub(crate) const HOLDERS: &str = "number,name,born,points\n2026000000000001,李雷,19900131,100\n";

pub(crate) static SCHEME: LazyLock<Scheme> =
    LazyLock::new(|| Scheme::parse(Scheme::SAMPLE).unwrap());
/// These alone differ from one process to the next.
pub(crate) static CREDENTIALS: LazyLock<Credentials> =
    LazyLock::new(|| Credentials::generate(Curve::P256).unwrap());

pub(crate) fn key() -> SecretKey<TripleDes> {
    SecretKey::<TripleDes>::new(KEY)
}

pub(crate) fn master_key(cipher: Cipher) -> AnyKey {
    AnyKey::new(cipher, KEY).unwrap()
}

/// Every key of a purse.
pub(crate) fn purse_key(cipher: Cipher) -> AnyKey {
    pboc::diversify(&master_key(cipher), &[SERIAL.factor()]).unwrap()
}

pub(crate) fn purse_pin() -> Pin {
    Pin::packed("123456").unwrap()
}

pub(crate) fn scheme_pin() -> Pin {
    Pin::ascii("123456").unwrap()
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Specimen {
    Scp01,
    Scp02,
    Acosj,
    Scp03,
    Scp03S16,
    Scp11,
    Purse,
    Sm4Purse,
    BlankPurse,
    Report,
    Psam,
    Sm4Psam,
    BlankCmap,
    Cmap,
    BlankRoot,
    Root,
    Issuer,
    Device,
    User,
}

use Specimen::*;

impl Specimen {
    pub(crate) const MANAGERS: [Self; 6] = [Scp01, Scp02, Acosj, Scp03, Scp03S16, Scp11];
    pub(crate) const APPLETS: [Self; 13] = [
        Purse, Sm4Purse, BlankPurse, Report, Psam, Sm4Psam, BlankCmap, Cmap, BlankRoot, Root,
        Issuer, Device, User,
    ];

    pub(crate) fn image(self) -> &'static [u8] {
        const COUNT: usize = Specimen::MANAGERS.len() + Specimen::APPLETS.len();
        static IMAGES: [OnceLock<Vec<u8>>; COUNT] = [const { OnceLock::new() }; COUNT];
        IMAGES[self as usize].get_or_init(|| image_of(&self.build().unwrap()))
    }

    pub(crate) fn card(self) -> Card {
        wake(self.image()).unwrap()
    }

    pub(crate) fn purse_cipher(self) -> Cipher {
        if matches!(self, Sm4Purse | Sm4Psam) { Cipher::Sm4 } else { Cipher::TripleDes }
    }

    fn build(self) -> Result<Card, Error> {
        let managed = |profile: gp::Profile| {
            profile.with_chip_serial([6; 6]).with_diversification_data([10; 10]).build()
        };
        match self {
            Scp01 => managed(gp::Profile::scp01()),
            Scp02 => managed(gp::Profile::scp02().with_options(0x75).with_legacy_status(true)),
            Acosj => managed(gp::Profile::acosj()),
            Scp03 => managed(gp::Profile::scp03().with_options(0x70)),
            Scp03S16 => managed(gp::Profile::scp03().with_options(0x61)),
            Scp11 => managed(gp::Profile::scp11(&CREDENTIALS)),
            Purse | Sm4Purse => funded(&purse_key(self.purse_cipher())).build(),
            BlankPurse => {
                let mut card = Card::bare()?;
                card.install(purse::AID, purse::MODULE, &[]).map(|()| card)
            }
            Report => ReportProfile::new().build(),
            Psam | Sm4Psam => {
                use PsamKeyKind::*;
                let key = master_key(self.purse_cipher());
                let add = |psam: PsamProfile, kind| psam.with_key(kind, 1, 1, &key);
                let kinds = [Purchase, CardMaintenance, MacAndEncryption];
                kinds.into_iter().fold(PsamProfile::new(TERMINAL), add).build()
            }
            BlankCmap => cmap::Profile::new().with_capacity(8192).build(),
            Cmap => Ok(host::cmap::furnished()),
            BlankRoot => scheme::Profile::root_card(&scheme_pin(), &key()).build(),
            Root | Issuer | Device | User => Ok(host::terminal::made(self)),
        }
    }
}

fn funded(key: &AnyKey) -> purse::Profile {
    use KeyKind::*;
    let account = Account::new().with_balance(BALANCE);
    let profile = purse::Profile::new(SERIAL.0)
        .with_pin(&purse_pin())
        .with_purse(account)
        .with_deposit(account)
        .with_record(RECORDS, [0xAA, 2, 0, 0])
        .with_cyclic_file(Sfi::of::<0x1E>(), 48, 2);
    let indexed = [Purchase, Load, Unload, Update].map(|kind| (kind, 1));
    let single = [Tac, Maintenance, PinUnblock, PinReload, Master].map(|kind| (kind, 0));
    let keys = indexed.into_iter().chain(single);
    keys.fold(profile, |profile, (kind, index)| profile.with_key(kind, index, 1, key))
}

/// The card in `image`. Its random numbers are always the same, so recorded commands fit it.
pub(crate) fn wake(image: &[u8]) -> Result<Card, Error> {
    let mut card = Card::from_image(image)?;
    card.seed_random(1);
    Ok(card)
}

pub(crate) fn image_of(card: &Card) -> Vec<u8> {
    card.to_image().unwrap().expose_secret().to_vec()
}
