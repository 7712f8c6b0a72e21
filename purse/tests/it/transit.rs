//! Reading transit cards: the emulator's purses, and stand-ins for the other schemes' layouts.

mod emulated;
mod schemes;
mod vectors;

use chipwire_apdu::{Command, Response};
use chipwire_purse::Error;
use chipwire_purse::transit::{Contents, Options, Reading, Step};

/// Reads the card that `answer` plays, and returns the commands too.
///
/// Every test thereby shows that no command is sent that could change a card.
fn read_with(
    options: &Options,
    mut answer: impl FnMut(&Command) -> Response,
) -> (Result<Contents, Error>, Vec<Command>) {
    let (mut reading, mut command) = Reading::begin(options);
    let mut sent = Vec::new();
    loop {
        let header = command.header().to_bytes();
        assert!(
            matches!(header, [0x00, 0xA4 | 0xB0 | 0xB2 | 0x20, ..] | [0x80, 0x5C, ..]),
            "{command}"
        );
        let step = reading.advance(&answer(&command));
        sent.push(command);
        match step {
            Ok(Step::Send(rest, next)) => (reading, command) = (rest, next),
            Ok(Step::Done(contents)) => return (Ok(contents), sent),
            Err(error) => return (Err(error), sent),
        }
    }
}

fn count_pins(sent: &[Command]) -> usize {
    sent.iter().filter(|command| command.header().instruction.0 == 0x20).count()
}
