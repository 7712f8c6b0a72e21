use async_trait::async_trait;
use chipwire_apdu::{Aid, Command, StatusWord, iso7816};
use chipwire_crypto::Cipher;
use chipwire_keysys::pboc::Factor;
use chipwire_transport::Transport;

use super::{PsamInfo, PsamKeyUsage};
use crate::fields::Fields;
use crate::secure::MessageKey;
use crate::{ApplicationData, Diversification, Error, Proposal, Sam, TerminalId, TransactionMac};

/// Where a PSAM keeps its keys.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum PsamApplication {
    /// In what is selected after a reset.
    Default,
    /// In the directory with this identifier: `DF01` for ETC, `8011` for T-Union.
    File(u16),
    /// In the application with this name.
    Name(Aid),
}

/// A PSAM in a reader of its own. It is the [`Sam`] of a real terminal.
///
/// The transport must give whole responses: wrap a reader in `WholeResponses`. After the link has
/// failed, the next command resets the PSAM and selects its application again.
///
/// ```
/// use chipwire_purse::psam::{Psam, PsamApplication};
/// use chipwire_purse::{Error, Profile, Terminal};
/// use chipwire_transport::{Transport, WholeResponses};
///
/// async fn terminal(reader: impl Transport + 'static) -> Result<Terminal, Error> {
///     let psam = Psam::open(WholeResponses::new(reader), PsamApplication::File(0xDF01)).await?;
///     Ok(Terminal::new(Profile::TRIPLE_DES, psam.terminal()).with_sam(psam))
/// }
/// ```
#[derive(Debug)]
pub struct Psam<T> {
    transport: T,
    terminal: TerminalId,
    /// The SELECT of its application, if that is not the default one.
    select: Option<Command>,
    diversification: Diversification,
    /// The transaction whose MAC2 the PSAM waits for.
    open: Option<(Proposal, u32)>,
    is_link_lost: bool,
}

impl<T: Transport> Psam<T> {
    /// Reads the terminal's number, and selects the application that holds the keys.
    pub async fn open(transport: T, application: PsamApplication) -> Result<Self, Error> {
        let mut psam = Self {
            transport,
            terminal: TerminalId([0; 6]),
            select: match application {
                PsamApplication::Default => None,
                PsamApplication::File(id) => Some(iso7816::select_file(id)),
                PsamApplication::Name(aid) => Some(iso7816::select(aid)),
            },
            diversification: Diversification::new(),
            open: None,
            is_link_lost: false,
        };
        let file = psam.read_common(0x16, 6).await?;
        psam.terminal = TerminalId(Fields::exactly(6, "the PSAM's terminal id", &file)?.array());
        Ok(psam)
    }

    /// Sets the levels of the purchase key. There is one, the serial, by default.
    #[must_use]
    pub fn with_diversification(self, diversification: Diversification) -> Self {
        Self { diversification, ..self }
    }

    /// The number of the terminal, which enters every MAC1.
    pub fn terminal(&self) -> TerminalId {
        self.terminal
    }

    /// Reads the PSAM's public file.
    pub async fn info(&mut self) -> Result<PsamInfo, Error> {
        PsamInfo::parse(&self.read_common(PsamInfo::FILE.number(), 14).await?)
    }

    /// Reads the index of the cards' purchase key from file `17`, where ETC keeps it.
    pub async fn key_index(&mut self) -> Result<u8, Error> {
        Ok(Fields::exactly(1, "the PSAM's key index", &self.read(0x17, 1).await?)?.byte())
    }

    /// One of the PSAM's keys of `cipher`, diversified by `factors`, for secure messaging.
    pub fn key(
        &mut self,
        cipher: Cipher,
        usage: PsamKeyUsage,
        version: u8,
        factors: &[Factor],
    ) -> Result<PsamKey<'_, T>, Error> {
        Ok(PsamKey { psam: self, cipher, init: super::init_for_crypt(usage, version, factors)? })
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

    /// Reads a file of the master file, or else of the application: an applet has no other place.
    async fn read_common(&mut self, file: u8, length: usize) -> Result<Vec<u8>, Error> {
        let Some(select) = self.select.clone() else { return self.read(file, length).await };
        let contents = match self.send(&iso7816::select_file(0x3F00)).await {
            Ok(_) => self.read(file, length).await.ok(),
            Err(_) => None,
        };
        self.send(&select).await?;
        match contents {
            Some(contents) => Ok(contents),
            None => self.read(file, length).await,
        }
    }

    async fn read(&mut self, file: u8, length: usize) -> Result<Vec<u8>, Error> {
        self.send(&Command::new(0x00, 0xB0, 0x80 | file, 0).with_ne(length)).await
    }

    async fn send(&mut self, command: &Command) -> Result<Vec<u8>, Error> {
        self.open = None;
        self.exchange(command).await.map_err(|error| Error::Psam(Box::new(error)))
    }

    async fn exchange(&mut self, command: &Command) -> Result<Vec<u8>, Error> {
        // It stays set if this future is dropped, too.
        if std::mem::replace(&mut self.is_link_lost, true) {
            // A link that cannot reset may work all the same. If not, the next command says why.
            let _ = self.transport.reset().await;
            if let Some(select) = &self.select {
                self.transport.exchange(select).await?.success(select)?;
            }
        }
        let response = self.transport.exchange(command).await?;
        self.is_link_lost = false;
        response.success(command)?;
        Ok(response.into_data())
    }
}

#[async_trait]
impl<T: Transport> Sam for Psam<T> {
    async fn mac1(
        &mut self,
        card: Option<&ApplicationData>,
        proposal: &Proposal,
        _first_unused: u32,
    ) -> Result<(u32, TransactionMac), Error> {
        if proposal.terminal != self.terminal {
            return Err(Error::Invalid("the terminal's number must be the one in its PSAM"));
        }
        let factors = self.diversification.factors(card.ok_or(Error::NO_SERIAL)?);
        let answer = self.send(&super::init_for_purchase(proposal, &factors)?).await?;
        let (terminal_seq, mac1) = super::parse_mac1(&answer)?;
        self.open = Some((*proposal, terminal_seq));
        Ok((terminal_seq, mac1))
    }

    async fn verify_mac2(
        &mut self,
        _card: Option<&ApplicationData>,
        proposal: &Proposal,
        terminal_seq: u32,
        mac2: TransactionMac,
    ) -> Result<(), Error> {
        if self.open != Some((*proposal, terminal_seq)) {
            return Err(Error::Invalid("a PSAM can check the MAC2 of its last transaction only"));
        }
        self.open = None;
        match self.exchange(&super::credit_for_purchase(mac2)).await {
            Ok(_) => Ok(()),
            Err(Error::Refused(refused)) if is_wrong_mac(refused.status()) => Err(Error::WrongMac2),
            Err(error) => Err(Error::Psam(Box::new(error))),
        }
    }
}

/// PSAMs that count wrong MACs may say so with 63Cx.
fn is_wrong_mac(status: StatusWord) -> bool {
    matches!(status.0, 0x9302 | 0x6988) || status.tries_left().is_some()
}

/// A card's key that exists only inside a PSAM. See [`Psam::key`].
#[derive(Debug)]
pub struct PsamKey<'a, T> {
    psam: &'a mut Psam<T>,
    cipher: Cipher,
    init: Command,
}

impl<T: Transport> PsamKey<'_, T> {
    /// The temporary key is made anew each time, since a PSAM forgets it after one use.
    async fn run(&mut self, commands: Vec<Command>) -> Result<Vec<u8>, Error> {
        self.psam.send(&self.init).await?;
        let mut output = Vec::new();
        for command in &commands {
            output.extend(self.psam.send(command).await?);
        }
        Ok(output)
    }
}

#[async_trait]
impl<T: Transport> MessageKey for PsamKey<'_, T> {
    fn cipher(&self) -> Cipher {
        self.cipher
    }

    async fn mac(&mut self, challenge: &[u8], message: &[u8]) -> Result<[u8; 4], Error> {
        let mac = self.run(super::mac(self.cipher, challenge, message)?).await?;
        Ok(Fields::exactly(4, "the PSAM's MAC", &mac)?.array())
    }

    async fn encrypt(&mut self, blocks: &[u8]) -> Result<Vec<u8>, Error> {
        let output = self.run(super::encrypt(blocks)).await?;
        Fields::exactly(blocks.len(), "the PSAM's ciphertext", &output)?;
        Ok(output)
    }
}
