//! The service terminal: a device card opens user cards.

use chipwire_apdu::iso7816;
use chipwire_crypto::Pin;
use chipwire_keysys::hierarchy::{CardNumber, KeyCode, KeyPurpose};
use chipwire_transport::Transport;

use crate::{Application, Error, Field, KeyCard, KeyCardKind, Scheme, exchange, user_card};

mod file;

pub use file::{File, OpenApplication};

/// What an application is opened for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Access {
    /// Reading every file.
    Read,
    /// Reading and writing, but for a file that has a write key of its own.
    Write,
    /// Reading and writing the first file of an application with two write keys.
    SecondWrite,
}

/// A terminal with its device card. It serves one user card after another.
#[derive(Debug)]
pub struct Terminal<D> {
    device: KeyCard<D>,
    scheme: Scheme,
}

impl<D: Transport> Terminal<D> {
    /// Verifies `pin`, once, with the device card. [`KeyCardKind::locate`] finds its reader.
    pub async fn open(device_card: D, pin: Pin, scheme: Scheme) -> Result<Self, Error> {
        Ok(Self { device: KeyCard::open(device_card, KeyCardKind::Device, pin).await?, scheme })
    }

    /// The device card.
    pub fn get_ref(&self) -> &KeyCard<D> {
        &self.device
    }

    /// The device card.
    pub fn get_mut(&mut self) -> &mut KeyCard<D> {
        &mut self.device
    }

    /// Gives the device card back.
    pub fn into_inner(self) -> KeyCard<D> {
        self.device
    }

    /// Reads a user card's number, and has the card prove that it holds that number's key.
    pub async fn authenticate<U: Transport>(
        &mut self,
        mut card: U,
    ) -> Result<UserCard<'_, D, U>, Error> {
        let number = user_card::number(&mut card, &self.scheme).await?.ok_or(Error::NotIssued)?;
        self.device.unlock().await?;
        self.device.set_card_number(&number).await?;
        let command = iso7816::internal_authenticate(1, 0, self.device.challenge().await?);
        let proof = exchange::fetch(&mut card, command, user_card::MEANINGS).await?;
        if !self.device.check_card(proof).await? {
            return Err(Error::NotGenuine(number));
        }
        Ok(UserCard { device: &mut self.device, scheme: &self.scheme, card, number })
    }
}

/// A user card that has proved itself genuine.
#[derive(Debug)]
pub struct UserCard<'a, D, U> {
    device: &'a mut KeyCard<D>,
    scheme: &'a Scheme,
    card: U,
    number: CardNumber,
}

impl<D: Transport, U: Transport> UserCard<'_, D, U> {
    /// The card's number.
    pub fn number(&self) -> CardNumber {
        self.number
    }

    /// The link to the card.
    pub fn get_ref(&self) -> &U {
        &self.card
    }

    /// The link to the card.
    pub fn get_mut(&mut self) -> &mut U {
        &mut self.card
    }

    /// Gives the link back.
    pub fn into_inner(self) -> U {
        self.card
    }

    /// Selects an application, and proves to it the key that `access` takes.
    ///
    /// Anyone may read application 00, and writing it takes its master key.
    pub async fn open<'b>(
        &'b mut self,
        application: &'b Application,
        access: Access,
    ) -> Result<OpenApplication<'b, U>, Error> {
        let purpose = match (application.code(), access) {
            (0, Access::Read) => None,
            (0, _) => Some(KeyPurpose::Master),
            (_, Access::Read) => Some(KeyPurpose::Read),
            (_, Access::Write) => Some(KeyPurpose::Write),
            (_, Access::SecondWrite) => Some(KeyPurpose::SecondWrite),
        };
        user_card::select(&mut self.card, application).await?;
        if let Some(purpose) = purpose {
            self.prove(KeyCode::new(application.code(), purpose)).await?;
        }
        Ok(OpenApplication { card: &mut self.card, application })
    }

    /// Opens the file `id` for reading: with the read key, or else with the file's write key.
    pub async fn open_to_read<'b>(
        &'b mut self,
        application: &'b Application,
        id: u16,
    ) -> Result<File<'b, U>, Error> {
        application.file_len(id)?;
        if let Err(no_read_key) = self.open(application, Access::Read).await.map(drop) {
            // The user card has seen no proof, so this is not a second guess.
            let Error::NoDeviceKey(_) = no_read_key else { return Err(no_read_key) };
            match self.open(application, application.write_access(id)).await.map(drop) {
                Err(Error::NoDeviceKey(_)) => return Err(no_read_key),
                opened => opened?,
            }
        }
        File::select(&mut self.card, application, id).await
    }

    /// Opens the file `id` for reading and writing, with the write key that guards it.
    pub async fn open_to_write<'b>(
        &'b mut self,
        application: &'b Application,
        id: u16,
    ) -> Result<File<'b, U>, Error> {
        application.file_len(id)?;
        self.open(application, application.write_access(id)).await?;
        File::select(&mut self.card, application, id).await
    }

    /// Reads a field of the scheme.
    pub async fn read(&mut self, field: &Field) -> Result<String, Error> {
        let mut file = self.open_to_read(field.application(), field.file()).await?;
        file.read_field(field.layout()).await
    }

    /// Writes a field of the scheme.
    pub async fn write(&mut self, field: &Field, value: &str) -> Result<(), Error> {
        let mut file = self.open_to_write(field.application(), field.file()).await?;
        file.write_field(field.layout(), value).await
    }

    /// Verifies the cardholder's PIN, once.
    pub async fn verify_pin(&mut self, pin: &Pin) -> Result<(), Error> {
        let command = exchange::verify_pin(pin)?;
        user_card::select(&mut self.card, self.scheme.identity()).await?;
        user_card::send(&mut self.card, command).await
    }

    /// Replaces the cardholder's PIN.
    pub async fn change_pin(&mut self, old: &Pin, new: &Pin) -> Result<(), Error> {
        let command = exchange::change_pin(old, new)?;
        user_card::select(&mut self.card, self.scheme.identity()).await?;
        user_card::send(&mut self.card, command).await
    }

    /// Unlocks a forgotten or locked PIN, and sets it back to the one that the card was issued with.
    pub async fn reset_pin(&mut self) -> Result<(), Error> {
        user_card::select(&mut self.card, self.scheme.identity()).await?;
        self.prove(KeyCode::PIN_RELOAD).await
    }

    /// [Resets](Self::reset_pin) the PIN to `initial`, and then changes it to `new`.
    pub async fn reload_pin(&mut self, initial: &Pin, new: &Pin) -> Result<(), Error> {
        let change = exchange::change_pin(initial, new)?;
        self.reset_pin().await?;
        let meanings = &[(0x670B, "the PIN is now the card's initial one, which was not given")];
        exchange::send(&mut self.card, &change, meanings).await.map(drop)
    }

    async fn prove(&mut self, code: KeyCode) -> Result<(), Error> {
        let challenge = iso7816::get_challenge(8);
        let challenge = exchange::fetch(&mut self.card, challenge, user_card::MEANINGS).await?;
        let proof = self.device.answer(code, challenge).await?;
        let [p1, p2] = user_card::key_slot(code.purpose);
        user_card::send(&mut self.card, iso7816::external_authenticate(p1, p2, proof)).await
    }
}
