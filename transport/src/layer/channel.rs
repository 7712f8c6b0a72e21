use std::sync::Arc;

use async_trait::async_trait;
use chipwire_apdu::{Atr, Channel, Class, Command, Refused, Response, iso7816};
use tokio::sync::Mutex;

use crate::{Error, ErrorKind, Link, Transport};

/// One logical channel of a card, as a transport of its own.
///
/// Each channel has its own selected application and secure channel. The channels of a card can
/// be used from different tasks at once; their commands take turns. Put
/// [`WholeResponses`](crate::WholeResponses) below, so that no command comes between another and
/// its GET RESPONSE.
///
/// ```
/// # use chipwire_transport::{LogicalChannel, Replay, Transport, WholeResponses};
/// # tokio::runtime::Builder::new_current_thread().build()?.block_on(async {
/// let reader: Replay = "> 00700000\n< 019000\n> 815C0002\n< 9000\n> 00708001\n< 9000".parse()?;
/// let basic = LogicalChannel::basic(WholeResponses::new(reader));
///
/// let mut purse = basic.open().await?;
/// assert_eq!(purse.link().channel.number(), 1);
/// purse.exchange(&"805C0002".parse()?).await?;
/// purse.close().await?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// # })?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// A reset through one channel ends them all. Each of the others then fails once with
/// [`ErrorKind::Reset`], and goes on with a new channel on which nothing is selected.
#[derive(Debug)]
pub struct LogicalChannel<T> {
    card: Arc<Mutex<Shared<T>>>,
    lease: Arc<Lease>,
    link: Link,
}

#[derive(Debug)]
struct Shared<T> {
    inner: T,
    /// How often the card has lost its channels.
    epoch: u64,
    /// The channels that we opened. One whose lease nobody else holds was dropped.
    leases: Vec<Arc<Lease>>,
}

#[derive(Debug)]
struct Lease {
    channel: Channel,
    epoch: u64,
}

impl<T: Transport> LogicalChannel<T> {
    /// The basic channel of the card behind `inner`, from which others are opened.
    pub fn basic(inner: T) -> Self {
        let link = inner.link();
        let card = Arc::new(Mutex::new(Shared { inner, epoch: 0, leases: Vec::new() }));
        Self { card, lease: Arc::new(Lease { channel: Channel::BASIC, epoch: 0 }), link }
    }

    /// Opens another channel of the same card, with MANAGE CHANNEL on the basic one.
    ///
    /// If the card has none to give, the error is [`ErrorKind::Unsupported`] and its
    /// [cause](Error::get_ref) is a [`Refused`].
    pub async fn open(&self) -> Result<Self, Error> {
        let mut card = self.card.lock().await;
        let lease = card.open().await?;
        let link = Link { channel: lease.channel, ..card.inner.link() };
        Ok(Self { card: Arc::clone(&self.card), lease, link })
    }

    /// Closes the channel. One that is only dropped is closed before the next is opened.
    pub async fn close(self) -> Result<(), Error> {
        let mut card = self.card.lock().await;
        if self.lease.channel == Channel::BASIC || self.lease.epoch != card.epoch {
            return Ok(());
        }
        card.leases.retain(|lease| lease.channel != self.lease.channel);
        card.manage(&iso7816::close_channel(self.lease.channel)).await.map(drop)
    }

    /// The wrapped transport, if this is the card's last channel.
    pub fn into_inner(self) -> Option<T> {
        Arc::into_inner(self.card).map(|card| card.into_inner().inner)
    }
}

impl<T: Transport> Shared<T> {
    fn lose_channels(&mut self) {
        self.epoch = self.epoch.wrapping_add(1);
        self.leases.clear();
    }

    async fn exchange(&mut self, command: &Command) -> Result<Response, Error> {
        let answer = self.inner.exchange(command).await;
        if answer.as_ref().is_err_and(|error| error.kind() == ErrorKind::Reset) {
            self.lose_channels();
        }
        answer
    }

    async fn manage(&mut self, command: &Command) -> Result<Vec<u8>, Error> {
        let response = self.exchange(command).await?;
        let refused = |refused: Refused| Error::not_sent(ErrorKind::Unsupported, refused);
        Ok(response.success(command).map_err(refused)?.to_vec())
    }

    async fn open(&mut self) -> Result<Arc<Lease>, Error> {
        while let Some(at) = self.leases.iter().position(|lease| Arc::strong_count(lease) == 1) {
            let dropped = self.leases.swap_remove(at).channel;
            // A refusal says that it was closed already.
            self.exchange(&iso7816::close_channel(dropped)).await?;
        }
        let channel = match *self.manage(&iso7816::open_channel()).await? {
            [number] if number > 0 => Channel::new(number).ok(),
            _ => None,
        };
        let is_free = |new: &Channel| self.leases.iter().all(|lease| lease.channel != *new);
        let channel = channel.filter(is_free).ok_or_else(|| {
            Error::unknown(ErrorKind::Protocol, "MANAGE CHANNEL named no free logical channel")
        })?;
        let lease = Arc::new(Lease { channel, epoch: self.epoch });
        self.leases.push(Arc::clone(&lease));
        Ok(lease)
    }

    /// Replaces a lease that a reset has ended.
    async fn renew(&mut self, lease: &mut Arc<Lease>, link: &mut Link) -> Result<(), Error> {
        *lease = match lease.channel {
            Channel::BASIC => Arc::new(Lease { channel: Channel::BASIC, epoch: self.epoch }),
            _ => self.open().await?,
        };
        *link = Link { channel: lease.channel, ..self.inner.link() };
        Ok(())
    }
}

#[async_trait]
impl<T: Transport> Transport for LogicalChannel<T> {
    async fn exchange(&mut self, command: &Command) -> Result<Response, Error> {
        let class = match command.header().class {
            Class::READER => Class::READER,
            class => class.with_channel(self.lease.channel)?,
        };
        let mut card = self.card.lock().await;
        let mut reset = None;
        if self.lease.epoch == card.epoch {
            match card.exchange(&command.clone().with_class(class)).await {
                Err(error) if error.kind() == ErrorKind::Reset => reset = Some(error),
                answer => return answer,
            }
        }
        let renewed = card.renew(&mut self.lease, &mut self.link).await;
        Err(reset.or(renewed.err().map(Error::before_sending)).unwrap_or_else(|| {
            Error::not_sent(ErrorKind::Reset, "the card was reset; select the application again")
        }))
    }

    async fn reset(&mut self) -> Result<Atr, Error> {
        let mut card = self.card.lock().await;
        // Counted first, since this future may be dropped when the card is already reset.
        let (epoch, leases) = (card.epoch, std::mem::take(&mut card.leases));
        card.lose_channels();
        let atr = card.inner.reset().await.inspect_err(|error| {
            if error.kind() == ErrorKind::Unsupported {
                (card.epoch, card.leases) = (epoch, leases);
            }
        })?;
        card.renew(&mut self.lease, &mut self.link).await?;
        Ok(atr)
    }

    fn link(&self) -> Link {
        self.link.clone()
    }
}
