use std::time::Duration;

use ::pcsc::{Context, Error as Code, ReaderState, State};
use tokio::sync::mpsc;

use super::{Reader, error, reader, spawn, worker};
use crate::Error;

/// How soon a new reader is noticed, and a dropped watcher's thread ends. Cards are seen at once.
const INTERVAL: Duration = Duration::from_millis(250);

/// Something that happened to a reader, with the reader as it was afterwards.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// The reader was plugged in.
    Attached(Reader),
    /// The reader was unplugged.
    Detached(Reader),
    /// A card was presented.
    Inserted(Reader),
    /// The card was taken away.
    Removed(Reader),
}

impl Event {
    /// The reader that it happened to.
    pub fn reader(&self) -> &Reader {
        let (Self::Attached(reader)
        | Self::Detached(reader)
        | Self::Inserted(reader)
        | Self::Removed(reader)) = self;
        reader
    }
}

/// A stream of the [`Event`]s of all readers.
///
/// It starts by reporting the readers and cards that are there as attached and inserted.
#[derive(Debug)]
pub struct Watcher {
    events: mpsc::Receiver<Result<Event, Error>>,
}

impl Watcher {
    /// Starts to watch.
    pub fn new() -> Result<Self, Error> {
        let (sender, events) = mpsc::channel(64);
        spawn(move || {
            if let Err(error) = watch(&sender) {
                let _ = sender.blocking_send(Err(error));
            }
        })?;
        Ok(Self { events })
    }

    /// Waits for the next event. Dropping the future loses none. An error ends the stream.
    pub async fn next(&mut self) -> Result<Event, Error> {
        self.events.recv().await.unwrap_or_else(|| Err(error::thread_ended().before_sending()))
    }
}

fn watch(sender: &mpsc::Sender<Result<Event, Error>>) -> Result<(), Error> {
    let context = worker::context()?;
    let mut states = Vec::new();
    while !sender.is_closed() {
        for event in changes(&context, &mut states)? {
            let _ = sender.blocking_send(Ok(event));
        }
    }
    Ok(())
}

/// Waits for up to one interval, and tells what is new since `states` were last looked at.
fn changes(context: &Context, states: &mut Vec<ReaderState>) -> Result<Vec<Event>, Error> {
    let mut events = Vec::new();
    let mut names = reader::names(context)?;
    for gone in states.extract_if(.., |state| !names.iter().any(|name| **name == *state.name())) {
        let empty = Reader::new(&ReaderState::new(gone.name(), State::UNAWARE));
        events.extend(Reader::new(&gone).has_card().then(|| Event::Removed(empty.clone())));
        events.push(Event::Detached(empty));
    }
    names.retain(|name| states.iter().all(|state| *state.name() != **name));
    states.extend(names.into_iter().map(|name| ReaderState::new(name, State::UNAWARE)));
    if states.is_empty() {
        std::thread::sleep(INTERVAL);
        return Ok(events);
    }

    let before: Vec<_> =
        states.iter().map(|state| (state.current_state(), state.event_count())).collect();
    match context.get_status_change(INTERVAL, states) {
        Ok(()) => {}
        Err(Code::Timeout | Code::UnknownReader) => return Ok(events),
        Err(code) => return Err(error::not_sent(code)),
    }
    for (state, (flags, count)) in states.iter_mut().zip(before) {
        let (reader, had_card) = (Reader::new(state), flags.contains(State::PRESENT));
        // One card may have taken another's place between two looks.
        let swapped = had_card && state.event_count().abs_diff(count) > 1;
        if flags == State::UNAWARE {
            events.push(Event::Attached(reader.clone()));
        }
        if had_card && (swapped || !reader.has_card()) {
            events
                .push(Event::Removed(Reader::new(&ReaderState::new(state.name(), State::UNAWARE))));
        }
        if reader.has_card() && (swapped || !had_card) {
            events.push(Event::Inserted(reader));
        }
        state.sync_current_state();
    }
    Ok(events)
}
