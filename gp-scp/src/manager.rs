use chipwire_apdu::{Command, Header, Refused, StatusWord};
use chipwire_crypto::AnyKey;
use chipwire_transport::Transport;

use crate::card_data::CardData;
use crate::delegation::Receipt;
use crate::listing::{Listing, Step};
use crate::{
    Delete, Domain, Error, Install, KeySource, Load, Options, PutKey, Registry, Secured, Session,
    SetStatus, StoreData, command,
};

/// Manages a card's content through the security domain that is selected on a transport.
///
/// The transport is usually a [`Secured`], but the manager does not know who computes its MACs: it
/// sends plain commands of at most [`Link::max_data`](chipwire_transport::Link::max_data) bytes.
/// It expects whole responses, and sends no command twice.
///
/// The steps of delegated management return the card's [`Receipt`], if it gave one.
#[derive(Debug)]
pub struct CardManager<T> {
    inner: T,
}

impl<T: Transport> CardManager<Secured<T>> {
    /// Finds the card manager, unless `options` names a selected domain, and opens a secure channel.
    ///
    /// Pass `&mut card` to keep the card for another channel.
    pub async fn open(mut card: T, keys: &dyn KeySource, options: &Options) -> Result<Self, Error> {
        let mut options = options.clone();
        if options.domain.is_none() {
            options.domain = Some(Domain::find(&mut card).await?);
        }
        Secured::open(card, keys, &options).await.map(Self::new)
    }

    /// The session: its protocol, level, key version and DEK.
    pub fn session(&self) -> &Session {
        self.inner.session()
    }

    /// Replaces the keys that opened the channel, and returns the version of the new ones.
    ///
    /// The channel's protocol settles their cipher. Store them first: a card whose keys are lost
    /// can never be managed again, and after an error other than [`Error::Refused`] it may hold
    /// either set. [`PutKey::replacing`] gives more choices.
    pub async fn replace_keys(&mut self, enc: &[u8], mac: &[u8], dek: &[u8]) -> Result<u8, Error> {
        let cipher = self.session().dek()?.cipher();
        let [enc, mac, dek] = [enc, mac, dek].map(|key| AnyKey::new(cipher, key));
        let put = PutKey::replacing(self.session(), &[enc?, mac?, dek?]).await?;
        self.put_key(&put).await.map(|()| put.version())
    }
}

impl<T: Transport> CardManager<T> {
    /// Manages the domain that is selected, and authenticated, on `inner`.
    pub fn new(inner: T) -> Self {
        Self { inner }
    }

    /// Lists the card manager, the applications and the packages.
    pub async fn list(&mut self) -> Result<Registry, Error> {
        let (mut listing, mut command) = Listing::begin();
        loop {
            match listing.advance(&self.inner.exchange(&command).await?)? {
                Step::Send(waiting, next) => (listing, command) = (waiting, next),
                Step::Done(registry) => return Ok(registry),
            }
        }
    }

    /// Loads a package. `progress` is told how many bytes of how many the card has taken.
    ///
    /// A card drops a load that does not reach its last block, so one that fails can start again.
    pub async fn load(
        &mut self,
        load: &Load<'_>,
        mut progress: impl FnMut(usize, usize) + Send,
    ) -> Result<Option<Receipt>, Error> {
        let blocks = load.blocks(self.max_data())?;
        let total = blocks.iter().map(|block| block.data().len()).sum();
        self.send_in_parts(&load.install_command()).await?;
        let (mut done, mut answer) = (0, Vec::new());
        for block in &blocks {
            answer = self.send(block).await?;
            done += block.data().len();
            progress(done, total);
        }
        Ok(Receipt::parse(&answer))
    }

    /// Sends any form of INSTALL.
    pub async fn install(&mut self, install: &Install) -> Result<Option<Receipt>, Error> {
        Ok(Receipt::parse(&self.send_in_parts(&install.command()).await?))
    }

    /// Deletes an application, a package or a key set. It does not list the card first.
    pub async fn delete(&mut self, delete: &Delete) -> Result<Option<Receipt>, Error> {
        Ok(Receipt::parse(&self.send_in_parts(&delete.command()).await?))
    }

    /// Adds or replaces keys, and checks the check values that the card returns.
    pub async fn put_key(&mut self, put: &PutKey) -> Result<(), Error> {
        put.check_answer(&self.send(&put.command()?).await?)
    }

    /// Stores data, and returns whatever the card answered, joined.
    pub async fn store_data(&mut self, data: &StoreData) -> Result<Vec<u8>, Error> {
        let mut answers = Vec::new();
        for command in data.commands(self.max_data())? {
            answers.extend(self.send(&command).await?);
        }
        Ok(answers)
    }

    /// Changes the life cycle state of the card or of an application.
    pub async fn set_status(&mut self, change: &SetStatus) -> Result<(), Error> {
        self.send(&change.command()).await.map(drop)
    }

    /// Reads a data object, with its tag and length. `None` means that the card will not give it.
    pub async fn get_data(&mut self, tag: u16) -> Result<Option<Vec<u8>>, Error> {
        let [p1, p2] = tag.to_be_bytes();
        let response = self.inner.exchange(&command::new("GET DATA", 0xCA, p1, p2)).await?;
        Ok(response.status().is_success().then(|| response.into_data()))
    }

    /// Reads what the card says about itself. Most cards need no secure channel for this.
    pub async fn card_data(&mut self) -> Result<CardData, Error> {
        let mut data = CardData::default();
        for &tag in CardData::TAGS {
            if let Some(object) = self.get_data(tag).await? {
                data.set(tag, &object);
            }
        }
        Ok(data)
    }

    /// The wrapped transport.
    pub fn get_ref(&self) -> &T {
        &self.inner
    }

    /// The wrapped transport, for commands of your own.
    pub fn get_mut(&mut self) -> &mut T {
        &mut self.inner
    }

    /// Gives the transport back.
    pub fn into_inner(self) -> T {
        self.inner
    }

    fn max_data(&self) -> usize {
        self.inner.link().max_data.min(Command::MAX_SHORT_DATA)
    }

    /// Sends INSTALL or DELETE, which a long token can make too long for one command. The top bit
    /// of P1 then says that more follows.
    async fn send_in_parts(&mut self, whole: &Command) -> Result<Vec<u8>, Error> {
        let Header { instruction, p1, p2, .. } = whole.header();
        let size = self.max_data().max(1);
        let mut rest = whole.data();
        while let Some((part, later @ [_, ..])) = rest.split_at_checked(size) {
            let more = command::new(whole.name().unwrap_or_default(), instruction.0, p1 | 0x80, p2);
            let more = if whole.has_sensitive_data() { more.with_sensitive_data() } else { more };
            self.send(&more.with_data(part)).await?;
            rest = later;
        }
        self.send(&whole.clone().with_data(rest)).await
    }

    async fn send(&mut self, command: &Command) -> Result<Vec<u8>, Error> {
        let response = self.inner.exchange(command).await?;
        let (header, status) = (command.header(), response.status());
        // Open Platform 2.0.1 warns when it could only mark an application as deleted.
        if status.is_success() || (header.instruction.0, status.0) == (0xE4, 0x6200) {
            return Ok(response.into_data());
        }
        let refused = Refused::new(command, status);
        Err(meaning(header, status).map_or(refused, |meaning| refused.with_meaning(meaning)).into())
    }
}

/// What a status usually comes from, after a command of card management.
fn meaning(header: Header, status: StatusWord) -> Option<&'static str> {
    Some(match (header.instruction.0, header.p1, status.0) {
        (0xE4, _, 0x6A88 | 0x6A82) => "it is not on the card",
        (0xE4, _, 0x6985) => "something on the card depends on it, or it may not be deleted",
        (0xE6, 0x02, 0x6985 | 0x6A80) => {
            "the package may be on the card already, or the card's state or a token forbids loading"
        }
        (0xE6, 0x04 | 0x0C, 0x6985 | 0x6A80) => {
            "the AID may be taken, or the parameters, the privileges or the token are not accepted"
        }
        (0xE6, _, 0x6A88) => "the package, applet, application or domain is not on the card",
        (0xE8, _, 0x6985 | 0x6A80) => {
            "the card rejects the file: an imported package may be missing or too old, or a hash \
             or DAP block wrong"
        }
        (0xD8, _, 0x6A88) => "the key version to replace is not on the card",
        (0xD8, 0x00, 0x6A80) => "the key version to add may be on the card already",
        (0xF0, _, 0x6985 | 0x6A80) => "that state cannot be reached from the present one",
        (_, _, 0x6982) => {
            "the card wants a higher security level or a privilege, or it rejects the MAC or token"
        }
        _ => return None,
    })
}
