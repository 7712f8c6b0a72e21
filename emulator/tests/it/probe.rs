//! An applet that lays the runtime's services open to tests.

use chipwire_apdu::{Aid, Command, Response, StatusWord};
use chipwire_emulator::{Applet, Card, Context, Reply, Retries, Secret};
use chipwire_testkit::command;

pub(crate) const FIRST: Aid = Aid::from_array([0xF0, 0, 0, 0, 1]);
pub(crate) const SECOND: Aid = Aid::from_array([0xF0, 0, 0, 0, 2]);

#[derive(Default)]
pub(crate) struct Probe {
    commands: u8,
}

impl Applet for Probe {
    fn install(&mut self, cx: &mut Context<'_>, parameters: &[u8]) -> Result<(), StatusWord> {
        cx.put("value", &Secret::new(parameters))?;
        if parameters == [0xFF] { Err(StatusWord::WRONG_DATA) } else { Ok(()) }
    }

    fn select(&mut self, cx: &mut Context<'_>) -> Reply {
        Ok(Response::ok(cx.aid().as_bytes()))
    }

    fn deselect(&mut self, cx: &mut Context<'_>) {
        cx.put("deselected", &1_u8).unwrap();
    }

    fn share(
        &mut self,
        cx: &mut Context<'_>,
        client: Aid,
        again: &[u8],
    ) -> Result<Secret, StatusWord> {
        if again.is_empty() {
            return cx.get("value");
        }
        cx.put("value", &Secret::new(again))?;
        cx.call(client, again)
    }

    fn process(&mut self, cx: &mut Context<'_>, command: &Command) -> Reply {
        let (header, data) = (command.header(), command.data());
        self.commands += 1;
        *cx.transient::<u8>()? += 1;
        let answer = match header.instruction.0 {
            0x01 => cx.get::<Secret>("value")?.expose_secret().to_vec(),
            // Writes, and then as P1 says succeeds, fails or panics.
            0x02 => {
                cx.put("value", &Secret::new(data))?;
                assert_ne!(header.p1, 2, "the applet fails on purpose");
                return if header.p1 == 1 {
                    Err(StatusWord::WRONG_DATA)
                } else {
                    Ok(Response::ok([]))
                };
            }
            0x03 => vec![self.commands, *cx.transient::<u8>()?, cx.get("deselected")?],
            0x04 => cx.begin_transaction().map(|()| vec![])?,
            0x05 => cx.commit_transaction().map(|()| vec![])?,
            0x06 => Retries::new("tries", 2).attempt(cx, header.p1 == 1).map(|()| vec![])?,
            0x07 => cx.call(SECOND, data)?.expose_secret().to_vec(),
            0x08 => vec![self.commands; usize::from(u16::from_be_bytes([header.p1, header.p2]))],
            0x09 => cx.put("big", &Secret::new(vec![0; cx.free_space()])).map(|()| vec![])?,
            0x0A => cx.random::<4>().to_vec(),
            0x0B => vec![u8::from(cx.call(SECOND, data).is_ok())],
            _ => return Err(StatusWord::INSTRUCTION_NOT_SUPPORTED),
        };
        Ok(Response::ok(answer))
    }
}

/// A card with two probes, whose values are `11` and `22`.
pub(crate) fn card() -> Card {
    let mut card = Card::bare().unwrap();
    card.bind("probe", Probe::default);
    card.install(FIRST, "probe", &[0x11]).unwrap();
    card.install(SECOND, "probe", &[0x22]).unwrap();
    card
}

/// Sends each command, and checks its response.
#[track_caller]
pub(crate) fn expect(card: &mut Card, exchanges: &[(&str, &str)]) {
    for (sent, expected) in exchanges {
        assert_eq!(card.process(&command(sent)).unwrap().to_string(), *expected, "{sent}");
    }
}
