//! The driver of one purse.

use chipwire_apdu::iso7816::{self, Sfi};
use chipwire_apdu::{Aid, Command, Refused, StatusWord};
use chipwire_crypto::{Algorithm, Pin, SecretKey};
use chipwire_transport::Transport;

use crate::commands::{self, Block, Proof, RecordId};
use crate::fields::Fields;
use crate::personalization::ApplicationFile;
use crate::secure::{self, MessageKey, Protection};
use crate::{
    Account, ApplicationData, Cardholder, Dialect, Error, Fci, KeyRecord, LogRecord, Money,
    Personalization, Profile, TransactionType,
};

/// A selected purse: its files, its PIN and its upkeep. Money moves at a
/// [`Terminal`](crate::Terminal).
///
/// The transport must give whole responses: wrap a reader in `WholeResponses`.
#[derive(Debug)]
pub struct Purse<T> {
    transport: T,
    profile: Profile,
    aid: Aid,
    application: Option<ApplicationData>,
}

impl<T: Transport> Purse<T> {
    /// Selects the purse that `profile` names.
    pub async fn select(transport: T, profile: Profile) -> Result<Self, Error> {
        match Self::try_select(transport, profile).await? {
            (_, Some(blocked)) => Err(Error::Blocked(blocked)),
            (purse, None) => Ok(purse),
        }
    }

    /// Selects a purse that may be blocked, in order to unblock it.
    pub async fn select_blocked(transport: T, profile: Profile) -> Result<Self, Error> {
        Ok(Self::try_select(transport, profile).await?.0)
    }

    async fn try_select(
        mut transport: T,
        profile: Profile,
    ) -> Result<(Self, Option<Refused>), Error> {
        let select = iso7816::select(profile.aid());
        let response = transport.exchange(&select).await?;
        let blocked = match commands::check(&select, &response) {
            Ok(_) => None,
            Err(Error::Blocked(refused)) => Some(refused),
            Err(Error::Refused(refused)) if refused.status() == StatusWord::FILE_NOT_FOUND => {
                return Err(Error::NotFound(profile.aid()));
            }
            Err(error) => return Err(error),
        };
        let Fci { name, application } = Fci::parse(response.data());
        Ok((Self { transport, profile, aid: name.unwrap_or(profile.aid()), application }, blocked))
    }

    /// The purse's full name.
    pub fn aid(&self) -> Aid {
        self.aid
    }

    /// The application file. It is read once, and only if the answer to SELECT did not hold it.
    pub async fn application(&mut self) -> Result<&ApplicationData, Error> {
        let application = match self.application.take() {
            Some(application) => application,
            None => ApplicationData::parse(&self.read_file(ApplicationFile::Public).await?)?,
        };
        Ok(self.application.insert(application))
    }

    /// The application file, if it is known without a command.
    pub fn known_application(&self) -> Option<&ApplicationData> {
        self.application.as_ref()
    }

    /// Reads the cardholder's file.
    pub async fn cardholder(&mut self) -> Result<Cardholder, Error> {
        Cardholder::parse(&self.read_file(ApplicationFile::Holder).await?)
    }

    /// Reads a balance. That of the deposit needs the PIN, and includes the overdraft limit.
    pub async fn balance(&mut self, account: Account) -> Result<Money, Error> {
        commands::parse_balance(&self.send(&commands::get_balance(account)).await?)
    }

    /// Reads a record, such as one that compound purchases write.
    pub async fn read_record(&mut self, file: Sfi, record: RecordId) -> Result<Vec<u8>, Error> {
        self.send(&commands::read_record(file, record)).await
    }

    /// Reads the log, newest first.
    pub async fn log(&mut self) -> Result<Vec<LogRecord>, Error> {
        let mut log = Vec::new();
        for number in 1..u8::MAX {
            match self.read_record(LogRecord::FILE, RecordId::Number(number)).await {
                Ok(record) => log.push(LogRecord::parse(&record)?),
                Err(error) if error.status() == Some(StatusWord::RECORD_NOT_FOUND) => break,
                Err(error) => return Err(error),
            }
        }
        log.retain(|record| !record.is_empty());
        Ok(log)
    }

    /// Asks for the proof of the transaction that found its counter at `counter`.
    ///
    /// It may be another terminal's. Most cards keep that of their last transaction only.
    pub async fn proof(
        &mut self,
        kind: TransactionType,
        counter: u16,
    ) -> Result<Option<Proof>, Error> {
        let Some(counter_after) = counter.checked_add(1) else { return Ok(None) };
        match self.send(&commands::get_proof(kind, counter_after)).await {
            Ok(data) => Proof::parse(kind, &data).map(Some),
            Err(error) if error.status() == Some(StatusWord(0x9406)) => Ok(None),
            Err(error) => Err(error),
        }
    }

    /// Presents the PIN. A wrong one uses up a try.
    pub async fn verify_pin(&mut self, pin: &Pin) -> Result<(), Error> {
        self.send(&commands::verify_pin(pin)?).await.map(drop)
    }

    /// Replaces the PIN, as its holder.
    pub async fn change_pin(&mut self, old: &Pin, new: &Pin) -> Result<(), Error> {
        self.send(&commands::change_pin(old, new)?).await.map(drop)
    }

    /// Replaces the PIN, as the issuer, under the card's PIN reload key.
    pub async fn reload_pin<A: Algorithm>(
        &mut self,
        new: &Pin,
        key: &SecretKey<A>,
    ) -> Result<(), Error> {
        self.send(&commands::reload_pin(new, self.profile.reload_mac(key, new)?)?).await.map(drop)
    }

    /// Gives a blocked PIN its tries back, under the card's PIN unblock key.
    pub async fn unblock_pin(&mut self, pin: &Pin, key: &mut dyn MessageKey) -> Result<(), Error> {
        self.send_secure(&commands::unblock_pin(pin)?, Protection::Encrypted, key).await.map(drop)
    }

    /// Blocks the application or the card, under the card's maintenance key.
    pub async fn block(&mut self, what: Block, key: &mut dyn MessageKey) -> Result<(), Error> {
        self.send_secure(&commands::block(what), Protection::Mac, key).await.map(drop)
    }

    /// Unblocks the application. Three tries with a wrong maintenance key lock it for good.
    pub async fn unblock(&mut self, key: &mut dyn MessageKey) -> Result<(), Error> {
        self.send_secure(&commands::unblock_application(), Protection::Mac, key).await.map(drop)
    }

    /// Adds or replaces a key, under the card's application key.
    pub async fn write_key(
        &mut self,
        new: &KeyRecord,
        key: &mut dyn MessageKey,
    ) -> Result<(), Error> {
        let command = new.command(self.profile.dialect());
        self.send_secure(&command, Protection::Encrypted, key).await.map(drop)
    }

    /// Sends any command under secure messaging, and returns its answer as it is.
    ///
    /// Files are updated with this, the maintenance key, and [`iso7816::update_binary`],
    /// [`iso7816::update_record`] or [`iso7816::append_record`].
    pub async fn send_secure(
        &mut self,
        command: &Command,
        protection: Protection,
        key: &mut dyn MessageKey,
    ) -> Result<Vec<u8>, Error> {
        let challenge = self.send(&iso7816::get_challenge(4)).await?;
        Fields::exactly(4, "the answer to GET CHALLENGE", &challenge)?;
        let protected = secure::protect_with(command, protection, key, &challenge).await?;
        let protected = protected.with_name(command.name().unwrap_or("command"));
        // The command may rewrite the application file.
        self.application = None;
        self.send(&protected).await
    }

    /// Makes an empty application a purse. An attempt that was cut short can be repeated.
    ///
    /// One that shows a balance, or keeps one behind a PIN, is [`Error::AlreadyIssued`].
    pub async fn personalize(&mut self, personalization: &Personalization) -> Result<(), Error> {
        let commands = personalization.commands(self.profile)?;
        // Some cards let anybody erase them, money and all.
        let accounts: &[Account] = match self.profile.dialect() {
            Dialect::Standard => &[Account::Purse, Account::Deposit],
            Dialect::Report => &[Account::Purse],
        };
        for &account in accounts {
            let command = commands::get_balance(account);
            let response = self.transport.exchange(&command).await?;
            commands::not_a_fault(&command, &response)?;
            if matches!(response.status(), StatusWord::SUCCESS | StatusWord::SECURITY_NOT_SATISFIED)
            {
                return Err(Error::AlreadyIssued);
            }
        }
        self.application = None;
        for command in &commands {
            self.send(command).await?;
        }
        Ok(())
    }

    /// The transport.
    pub fn get_ref(&self) -> &T {
        &self.transport
    }

    /// The transport, for commands of your own.
    pub fn get_mut(&mut self) -> &mut T {
        &mut self.transport
    }

    /// Gives the transport back.
    pub fn into_inner(self) -> T {
        self.transport
    }

    pub(crate) async fn send(&mut self, command: &Command) -> Result<Vec<u8>, Error> {
        let response = self.transport.exchange(command).await?;
        commands::check(command, &response)?;
        Ok(response.into_data())
    }

    async fn read_file(&mut self, file: ApplicationFile) -> Result<Vec<u8>, Error> {
        let dialect = self.profile.dialect();
        let command = file.read(dialect);
        let response = self.transport.exchange(&command).await?;
        // Asked for all that there is, some cards warn that the file ended.
        if dialect != Dialect::Standard || response.status() != StatusWord::END_OF_FILE {
            commands::check(&command, &response)?;
        }
        Ok(response.into_data())
    }
}
