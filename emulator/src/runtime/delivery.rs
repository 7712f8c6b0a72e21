use chipwire_apdu::{Command, Header, Instruction, Protocol, Response, StatusWord};

/// Hands a response over as the protocol allows: at once, after 6Cxx, or in pieces after 61xx.
///
/// A command runs once. What cannot go out yet waits here until any other command comes.
#[derive(Default)]
pub(crate) struct Delivery {
    waiting: Option<Waiting>,
}

struct Waiting {
    response: Response,
    /// The command that was told 6Cxx, whose repeat fetches the response as GET RESPONSE does.
    told_to_repeat: Option<Header>,
}

impl Delivery {
    /// Answers `command` from what waits, or else with what `run` makes of it.
    pub(crate) fn answer(
        &mut self,
        command: &Command,
        protocol: Protocol,
        run: impl FnOnce() -> Response,
    ) -> Response {
        let header = command.header();
        let is_get_response = header.instruction == Instruction::GET_RESPONSE;
        let response = match self.waiting.take().filter(|_| command.data().is_empty()) {
            Some(waiting) if is_get_response || waiting.told_to_repeat == Some(header) => {
                waiting.response
            }
            None if is_get_response && !header.class.is_proprietary() => {
                return StatusWord::CONDITIONS_NOT_SATISFIED.into();
            }
            _ if protocol == Protocol::T0 && command.is_extended() => {
                return StatusWord::WRONG_LENGTH.into();
            }
            _ => run(),
        };

        let available = response.data().len();
        let is_t0 = protocol == Protocol::T0;
        // On T=0 data goes one way at a time. On T=1, cards answer a command that omits Le.
        let ne = match command.ne() {
            _ if is_t0 && !command.data().is_empty() => 0,
            0 => Command::MAX_SHORT_NE,
            ne => ne,
        };
        let wrong_le = match (is_t0, is_get_response) {
            _ if available == 0 || available > Command::MAX_SHORT_NE => false,
            _ if !command.data().is_empty() => false,
            (true, true) => ne > available,
            (true, false) => ne != available,
            (false, true) => false,
            (false, false) => ne < available,
        };
        if wrong_le {
            self.waiting = Some(Waiting { response, told_to_repeat: Some(header) });
            return with_length(0x6C, available).into();
        }
        match response.data().split_at_checked(ne) {
            Some((now, later @ [_, ..])) => {
                let rest = Response::new(later, response.status());
                self.waiting = Some(Waiting { response: rest, told_to_repeat: None });
                Response::new(now, with_length(0x61, later.len()))
            }
            _ => response,
        }
    }
}

/// SW2 is `00` for 256 and more.
fn with_length(sw1: u8, length: usize) -> StatusWord {
    StatusWord::from([sw1, u8::try_from(length).unwrap_or(0)])
}
