use chipwire_apdu::{Channel, Command, Header, Response, StatusWord};
use zeroize::Zeroizing;

use super::Kernel;
use crate::storage::ApplicationId;
use crate::{Applet, Context, Filtered, Reply};

/// An application while it is selected on one channel.
pub(super) struct Session {
    pub(super) id: ApplicationId,
    channel: Channel,
    applet: Box<dyn Applet>,
    filters: Vec<(ApplicationId, Box<dyn Applet>)>,
    /// The header and data of the chain that is coming in.
    chain: Option<(Header, Zeroizing<Vec<u8>>)>,
}

impl Session {
    /// Fails if the application is selected on another channel, and cannot be on two.
    pub(super) fn new(
        kernel: &Kernel,
        id: ApplicationId,
        channel: Channel,
    ) -> Result<Self, StatusWord> {
        let applet = kernel.instantiate(id)?;
        let elsewhere =
            kernel.selections().iter().any(|(&on, &other)| on != channel && other == id);
        if elsewhere && !applet.is_multi_selectable() {
            return Err(StatusWord::CONDITIONS_NOT_SATISFIED);
        }
        let filters = kernel.state().application(id)?.filters.iter();
        let filters = filters.map(|&filter| Ok((filter, kernel.instantiate(filter)?)));
        let filters = filters.collect::<Result<_, StatusWord>>()?;
        Ok(Self { id, channel, applet, filters, chain: None })
    }

    pub(super) fn select(&mut self, kernel: &mut Kernel) -> Reply {
        self.applet.select(&mut Context::new(kernel, self.id, self.channel)?)
    }

    pub(super) fn deselect(mut self, kernel: &mut Kernel) {
        if let Ok(mut cx) = Context::new(kernel, self.id, self.channel) {
            self.applet.deselect(&mut cx);
        }
    }

    pub(super) fn process(&mut self, kernel: &mut Kernel, command: &Command) -> Reply {
        let Some(mut command) = self.join(command)? else { return Ok(Response::ok([])) };
        for (id, filter) in &mut self.filters {
            match filter.filter(&mut Context::new(kernel, *id, self.channel)?, command)? {
                Filtered::Pass(passed) => command = passed,
                Filtered::Answer(response) => return Ok(response),
            }
        }
        self.applet.process(&mut Context::new(kernel, self.id, self.channel)?, &command)
    }

    /// The whole command, once its last link has come.
    fn join(&mut self, link: &Command) -> Result<Option<Command>, StatusWord> {
        let mut header = link.header();
        let more_follows = self.applet.is_chained(header);
        if more_follows {
            header.class = header.class.with_chaining(false);
        }
        let mut data = match self.chain.take() {
            None if !more_follows => return Ok(Some(link.clone())),
            None => Zeroizing::default(),
            Some((begun, data)) if begun == header => data,
            Some(_) => return Err(StatusWord::LAST_COMMAND_EXPECTED),
        };
        data.extend_from_slice(link.data());
        if data.len() > Command::MAX_EXTENDED_DATA {
            return Err(StatusWord::WRONG_LENGTH);
        }
        if more_follows {
            self.chain = Some((header, data));
            return Ok(None);
        }
        Ok(Some(link.clone().with_data(data.as_slice())))
    }
}
