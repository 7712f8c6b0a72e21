use chipwire_apdu::{Aid, Channel};
use chipwire_crypto::AnyKey;

use super::channel::Protocol;
use super::domain::{self, Settings};
use super::get_data::{self, Cplc};
use super::keys::{INITIAL, Key, Keys, Material};
use super::registry::{Entry, LifeCycle, LoadFile, Package, Privileges, Registry, Stage};
use super::{Credentials, Result};
use crate::runtime::{Kernel, PlatformKind};
use crate::storage::StoredAid;
use crate::{Card, Context, Error, Secret};

/// The key of development cards, 40 to 4F.
const TEST_KEY: &[u8] = b"@ABCDEFGHIJKLMNO";
const OPEN_PLATFORM_MANAGER: Aid = Aid::from_array(*b"\xA0\x00\x00\x00\x03\x00\x00\x00");
const ACOSJ_LOAD_FILE: Aid = Aid::from_array(*b"\xA0\x00\x00\x01\x51\x01");

/// A kind of GlobalPlatform card.
///
/// Every profile starts in [`LifeCycle::OP_READY`] with the public test keys `40` to `4F`.
/// Nothing is checked before [`build`](Self::build).
#[derive(Clone, Debug)]
#[must_use]
pub struct Profile {
    aid: Aid,
    /// The load file that the card manager is listed as an instance of.
    load_file: Option<Aid>,
    settings: Settings,
    keys: [Secret; 3],
    key_version: u8,
    scp11_keys: Vec<Key>,
    sequence_counter: u32,
    diversification_data: Option<[u8; 10]>,
    chip_serial: Option<[u8; 6]>,
    life_cycle: LifeCycle,
    capacity: usize,
}

impl Profile {
    fn new(aid: Aid, protocol: Protocol, options: u8, key_version: u8) -> Self {
        Self {
            aid,
            load_file: None,
            settings: Settings {
                protocol,
                options,
                random_challenge: false,
                authentication_limit: 10,
                legacy_status: false,
            },
            keys: [TEST_KEY; 3].map(Secret::new),
            key_version,
            scp11_keys: Vec::new(),
            sequence_counter: 0,
            diversification_data: None,
            chip_serial: None,
            life_cycle: LifeCycle::OP_READY,
            capacity: Card::DEFAULT_CAPACITY,
        }
    }

    /// SCP01 with i=05 and key version 01. The card manager is `A000000003000000`.
    pub fn scp01() -> Self {
        Self::new(OPEN_PLATFORM_MANAGER, Protocol::Scp01, 0x05, 0x01)
    }

    /// SCP02 with i=15 and key version 01. The card manager is `A000000151000000`.
    pub fn scp02() -> Self {
        Self::new(domain::ISSUER, Protocol::Scp02, 0x15, 0x01)
    }

    /// The sample card of the ACOSJ installation manual, as the manual's transcript finds it:
    /// SCP02 with i=55, key version 20 and sequence counter 000A.
    pub fn acosj() -> Self {
        Self { load_file: Some(ACOSJ_LOAD_FILE), ..Self::scp02() }
            .with_options(0x55)
            .with_key_version(0x20)
            .with_sequence_counter(0x000A)
            .with_diversification_data(*b"\x00\x00\x02\x65\x01\x83\x03\x95\x36\x62")
    }

    /// SCP03 with i=70 and key version FF. The card manager is `A000000151000000`.
    pub fn scp03() -> Self {
        Self::new(domain::ISSUER, Protocol::Scp03, 0x70, INITIAL)
    }

    /// An [`scp03`](Self::scp03) card that also has SCP11a, b and c.
    ///
    /// Their keys are 11, 13 and 15, and that of the hosts' authority is 10, all in version 01.
    pub fn scp11(credentials: &Credentials) -> Self {
        Self { scp11_keys: credentials.card_keys(), ..Self::scp03() }
    }

    /// Sets all three channel keys to `key`.
    pub fn with_key(self, key: &[u8]) -> Self {
        self.with_keys(key, key, key)
    }

    /// Sets the channel keys: 3DES for SCP01 and SCP02, and AES of any size for SCP03.
    ///
    /// SCP02 with one base key uses `enc` alone.
    pub fn with_keys(self, enc: &[u8], mac: &[u8], dek: &[u8]) -> Self {
        Self { keys: [enc, mac, dek].map(Secret::new), ..self }
    }

    /// Sets the version of the channel keys. Those of version FF go when others are added.
    pub fn with_key_version(self, key_version: u8) -> Self {
        Self { key_version, ..self }
    }

    /// Sets the protocol's parameter "i". The S16 bit of SCP03 also holds for SCP11.
    pub fn with_options(mut self, options: u8) -> Self {
        self.settings.options = options;
        self
    }

    /// Makes the card's challenge random even where "i" calls it pseudo-random, so that
    /// [`Card::queue_random`] can set it.
    pub fn with_random_challenge(mut self, is_random: bool) -> Self {
        self.settings.random_challenge = is_random;
        self
    }

    /// Sets the sequence counter. SCP02 uses it and then counts; SCP03 counts first.
    pub fn with_sequence_counter(self, sequence_counter: u32) -> Self {
        Self { sequence_counter, ..self }
    }

    /// Sets the bytes that start the answer to INITIALIZE UPDATE. The keys stay as they are.
    ///
    /// By default they are the last two bytes of the AID, `0000`, and the chip's serial.
    pub fn with_diversification_data(self, data: [u8; 10]) -> Self {
        Self { diversification_data: Some(data), ..self }
    }

    /// Sets the chip's serial number and batch in the CPLC, which are otherwise random.
    pub fn with_chip_serial(self, serial: [u8; 6]) -> Self {
        Self { chip_serial: Some(serial), ..self }
    }

    /// Sets the card manager's AID.
    pub fn with_aid(self, aid: Aid) -> Self {
        Self { aid, ..self }
    }

    /// Sets the card's life cycle state.
    pub fn with_life_cycle(self, life_cycle: LifeCycle) -> Self {
        Self { life_cycle, ..self }
    }

    /// Sets the bytes of persistent memory.
    pub fn with_capacity(self, capacity: usize) -> Self {
        Self { capacity, ..self }
    }

    /// Sets how many failed authentications in a row block a domain for good. The default is 10.
    pub fn with_authentication_limit(mut self, limit: u8) -> Self {
        self.settings.authentication_limit = limit;
        self
    }

    /// Makes GET STATUS answer 6A86 for the TLV format and for modules, as older cards do.
    pub fn with_legacy_status(mut self, is_legacy: bool) -> Self {
        self.settings.legacy_status = is_legacy;
        self
    }

    /// Makes a card.
    pub fn build(&self) -> Result<Card, Error> {
        self.check().map_err(Error::Profile)?;
        let mut keys = Keys::default();
        for (id, key) in (1..=self.settings.key_count()).zip(&self.keys) {
            let key = AnyKey::new(self.settings.protocol.cipher(), key.expose_secret())?;
            keys.all.push(Key::new(self.key_version, id, Material::symmetric(&key)));
        }
        if keys.channel_set(0, self.settings).is_none() {
            return Err(Error::Profile(
                "key versions 70, 71 and 73 are for tokens, receipts and DAP",
            ));
        }
        keys.all.extend(self.scp11_keys.iter().cloned());
        keys.counters.insert(self.key_version, self.sequence_counter);
        let serial = self.chip_serial.map_or_else(chipwire_crypto::random, Ok)?;
        let set_up = |kernel: &mut Kernel| self.set_up(kernel, &keys, serial);
        Card::manufacture(PlatformKind::GlobalPlatform, self.capacity, set_up)
    }

    fn check(&self) -> Result<(), &'static str> {
        let Settings { protocol, options, .. } = self.settings;
        let (choices, last_counter) = match protocol {
            Protocol::Scp01 => ("SCP01 has the options i=05 and i=15", u32::MAX),
            Protocol::Scp02 => ("SCP02 needs options i with bit 04, and without 08 and 80", 0xFFFF),
            Protocol::Scp03 => (
                "SCP03 has the options i=00, 10, 20, 30, 60 and 70, each plus 01 for S16",
                0xFF_FFFF,
            ),
        };
        if !protocol.has_options(options) {
            Err(choices)
        } else if self.sequence_counter > last_counter {
            Err("the sequence counter has 2 bytes in SCP02, and 3 in SCP03")
        } else if !matches!(self.life_cycle.0, 0x01 | 0x07 | 0x0F | 0x7F | 0xFF) {
            Err("a card's life cycle state is 01, 07, 0F, 7F or FF")
        } else if self.aid.rid().is_none() {
            Err("the card manager's AID needs at least 5 bytes")
        } else {
            Ok(())
        }
    }

    fn set_up(&self, kernel: &mut Kernel, keys: &Keys, serial: [u8; 6]) -> Result {
        let state = kernel.state_mut();
        let id = state.add(self.aid, domain::ISSUER.as_bytes())?;
        let entry = Entry {
            stage: Stage::Personalized,
            privileges: Privileges::ISSUER,
            load_file: self.load_file.map(StoredAid),
            ..Entry::default()
        };
        state.update(id, |new| *new = entry)?;
        state.set_life_cycle(self.life_cycle)?;
        Cplc { serial, ..Cplc::default() }.save(state)?;

        let built_in = |file, module| LoadFile {
            package: Package { aid: StoredAid(file), major: 1, minor: 0 },
            modules: vec![StoredAid(module)],
            imports: Vec::new(),
            domain: id,
            immutable: true,
        };
        let mut files = Vec::from_iter(self.load_file.map(|file| built_in(file, domain::ISSUER)));
        files.push(built_in(domain::LOAD_FILE, domain::SUPPLEMENTARY));
        state.set_load_files(&files)?;

        let cx = &mut Context::new(kernel, id, Channel::BASIC)?;
        if let Some(data) = &self.diversification_data {
            get_data::store(cx, get_data::DIVERSIFICATION_DATA, data)?;
        }
        self.settings.save(cx)?;
        keys.save(cx)
    }
}
