//! The applets of the key system: three kinds of key card, the batch application, and the user
//! card's APP00 to APP02.
//!
//! A card manager installs them from any load file that declares their module. A [`Profile`] is a
//! key card as a factory would deliver it.
//!
//! | Module | Applet | Installation parameters |
//! |---|---|---|
//! | `KEYMC 01` | Root key application, which draws the system root | PIN (6), transport key (16) |
//! | `KEYIC 01` | Issuer application | The same |
//! | `KEYDC 01` | Device application | The same |
//! | `KEYBC 01` | Batch application: instance `01` on a root card, `02` on an issuer card | None |
//! | `APP00 01` | Card number and PIN | First master key (16), initial PIN (6) |
//! | `APP01 01`, `APP02 01` | Four files each | First master key (16) |
//!
//! ```
//! use chipwire_crypto::{Pin, SecretKey, TripleDes};
//! use chipwire_emulator::scheme::Profile;
//!
//! let transport_key = SecretKey::<TripleDes>::new(b"only for a test!");
//! let mut card = Profile::root_card(&Pin::ascii("123456")?, &transport_key).build()?;
//! card.process(&"00A40400 06 4B45594D4301".parse()?)?;
//! assert_eq!(card.process(&"00200000 06 303030303030".parse()?)?.to_string(), "6802");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

use chipwire_apdu::{Aid, Command, StatusWord};
use chipwire_crypto::{Pin, SecretKey, TripleDes};

use crate::runtime::Catalog;
use crate::{Card, Error, Secret, gp};

mod batch;
mod channel;
mod cipher;
mod device;
mod issuer;
mod root;
mod user;
mod vault;

const ROOT: Aid = Aid::from_array(*b"KEYMC\x01");
const ISSUER: Aid = Aid::from_array(*b"KEYIC\x01");
const DEVICE: Aid = Aid::from_array(*b"KEYDC\x01");
const ROOT_BATCH: Aid = Aid::from_array(*b"KEYBC\x01");
const ISSUER_BATCH: Aid = Aid::from_array(*b"KEYBC\x02");

const PIN_LEN: usize = 6;

pub(crate) fn bind(catalog: &mut Catalog) {
    catalog.bind(ROOT.as_bytes(), root::Root::default);
    catalog.bind(ISSUER.as_bytes(), issuer::Issuer::default);
    catalog.bind(DEVICE.as_bytes(), device::Device::default);
    catalog.bind(ROOT_BATCH.as_bytes(), batch::Batch::default);
    catalog.bind(b"APP00\x01", || user::User::new(user::Kind::Identity));
    catalog.bind(b"APP01\x01", || user::User::new(user::Kind::OneWriteKey));
    catalog.bind(b"APP02\x01", || user::User::new(user::Kind::TwoWriteKeys));
}

/// A key card with its applications installed, and no factors or application roots yet.
///
/// Its PIN has six bytes, and its transport key 16. Its manager is that of [`gp::Profile::scp01`].
#[derive(Clone, Debug)]
pub struct Profile {
    application: Aid,
    batch: Option<Aid>,
    parameters: Secret,
}

impl Profile {
    /// A root key card, which draws a random system root.
    pub fn root_card(pin: &Pin, transport_key: &SecretKey<TripleDes>) -> Self {
        Self::new(ROOT, Some(ROOT_BATCH), pin, transport_key)
    }

    /// An issuer card.
    pub fn issuer_card(pin: &Pin, transport_key: &SecretKey<TripleDes>) -> Self {
        Self::new(ISSUER, Some(ISSUER_BATCH), pin, transport_key)
    }

    /// A device card.
    pub fn device_card(pin: &Pin, transport_key: &SecretKey<TripleDes>) -> Self {
        Self::new(DEVICE, None, pin, transport_key)
    }

    fn new(application: Aid, batch: Option<Aid>, pin: &Pin, key: &SecretKey<TripleDes>) -> Self {
        let parameters = Secret::new([pin.expose_secret(), key.expose_secret()].concat());
        Self { application, batch, parameters }
    }

    /// Makes the card.
    pub fn build(&self) -> Result<Card, Error> {
        let mut card = gp::Profile::scp01().build()?;
        card.install(self.application, self.application, self.parameters.expose_secret())?;
        if let Some(batch) = self.batch {
            card.install(batch, ROOT_BATCH, &[])?;
        }
        Ok(card)
    }
}

/// The command's instruction, if `known` pairs it with the command's class.
fn instruction(command: &Command, known: &[[u8; 2]]) -> Result<u8, StatusWord> {
    let header = command.header();
    let class = header.class.with_channel(chipwire_apdu::Channel::BASIC).unwrap_or(header.class);
    match known.iter().find(|[_, instruction]| *instruction == header.instruction.0) {
        Some(&[expected, instruction]) if expected == class.0 => Ok(instruction),
        None if known.iter().any(|[expected, _]| *expected == class.0) => {
            Err(StatusWord::INSTRUCTION_NOT_SUPPORTED)
        }
        _ => Err(StatusWord::CLASS_NOT_SUPPORTED),
    }
}

fn parameters(command: &Command) -> [u8; 2] {
    [command.header().p1, command.header().p2]
}

fn expect_parameters(command: &Command, expected: [u8; 2]) -> Result<(), StatusWord> {
    ensure(parameters(command) == expected, StatusWord::INCORRECT_P1_P2)
}

/// The command's data, which has to be `N` bytes.
fn data<const N: usize>(command: &Command) -> Result<&[u8; N], StatusWord> {
    command.data().try_into().map_err(|_| StatusWord::WRONG_LENGTH)
}

fn ensure(condition: bool, otherwise: StatusWord) -> Result<(), StatusWord> {
    if condition { Ok(()) } else { Err(otherwise) }
}
