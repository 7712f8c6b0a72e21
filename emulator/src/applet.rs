use chipwire_apdu::{Aid, Command, Header, Response, StatusWord};

use crate::{Context, Secret};

/// An applet's answer.
///
/// `Ok` commits what the command wrote, whatever the response's status. `Err` undoes it all and
/// answers with the status alone.
pub type Reply = Result<Response, StatusWord>;

/// The logic of an application on the card.
///
/// An applet has three kinds of memory:
///
/// | Memory | Lasts until | Reached through |
/// |---|---|---|
/// | The applet's own fields | It is deselected | `self` |
/// | Transient | The card is reset | [`Context::transient`] |
/// | Persistent | The application is deleted | [`Context::get`], [`Context::put`], [`Context::files`] |
///
/// So the runtime makes a new value for each selection, installation and shared call.
///
/// The runtime deals with SELECT by name, MANAGE CHANNEL, GET RESPONSE, 61xx, 6Cxx and command
/// chains. If an applet panics, its command is undone and answered with 6Fxx, the applet is
/// deselected, and the card goes on.
pub trait Applet: Send {
    /// Handles a command while the applet is selected. The class still names its logical channel.
    fn process(&mut self, cx: &mut Context<'_>, command: &Command) -> Reply;

    /// Sets up a new application's persistent memory. An error cancels the installation.
    fn install(&mut self, cx: &mut Context<'_>, parameters: &[u8]) -> Result<(), StatusWord> {
        let _ = (cx, parameters);
        Ok(())
    }

    /// Answers the SELECT that chose the applet. After an error nothing is selected.
    fn select(&mut self, cx: &mut Context<'_>) -> Reply {
        let _ = cx;
        Ok(Response::ok([]))
    }

    /// Learns that its channel is closed or given to another. A loss of power comes unannounced.
    fn deselect(&mut self, cx: &mut Context<'_>) {
        let _ = cx;
    }

    /// Handles a STORE DATA that the application's security domain has received in its secure
    /// channel, after INSTALL \[for personalization\].
    fn personalize(&mut self, cx: &mut Context<'_>, command: &Command) -> Reply {
        let _ = (cx, command);
        Err(StatusWord::FUNCTION_NOT_SUPPORTED)
    }

    /// Serves a [`Context::call`] from the application `client`: the applet's shared interface.
    fn share(
        &mut self,
        cx: &mut Context<'_>,
        client: Aid,
        request: &[u8],
    ) -> Result<Secret, StatusWord> {
        let _ = (cx, client, request);
        Err(StatusWord::FUNCTION_NOT_SUPPORTED)
    }

    /// As a security domain attached to another application, sees each command before that does.
    fn filter(&mut self, cx: &mut Context<'_>, command: Command) -> Result<Filtered, StatusWord> {
        let _ = cx;
        Ok(Filtered::Pass(command))
    }

    /// Whether the application may be selected on several logical channels at once.
    fn is_multi_selectable(&self) -> bool {
        false
    }

    /// Whether `header` marks a link of a chain, which the runtime joins before the applet sees it.
    ///
    /// The classes `Bx` do not, since applets commonly take `B0` for their own.
    fn is_chained(&self, header: Header) -> bool {
        header.class.is_chained() && header.class.0 & 0xF0 != 0xB0
    }
}

/// What an attached security domain makes of a command. See [`Applet::filter`].
#[derive(Debug)]
#[non_exhaustive]
pub enum Filtered {
    /// Hand this command on.
    Pass(Command),
    /// Answer with this. The application never sees the command.
    Answer(Response),
}
