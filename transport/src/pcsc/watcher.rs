use std::ffi::CString;
use std::time::Duration;

use ::pcsc::{Context, Error as Code, ReaderState, Scope, State};
use tokio::sync::mpsc;

use super::{Reader, error, reader, spawn};
use crate::Error;

/// How soon a new reader is noticed, and a dropped watcher's thread ends. Cards are seen at once.
const INTERVAL: Duration = Duration::from_millis(250);

/// Something that happened to a reader, with the reader as it was afterwards.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ReaderEvent {
    /// The reader was plugged in.
    Attached(Reader),
    /// The reader was unplugged.
    Detached(Reader),
    /// A card was presented.
    Inserted(Reader),
    /// The card was taken away.
    Removed(Reader),
}

impl ReaderEvent {
    /// The reader that it happened to.
    pub fn reader(&self) -> &Reader {
        let (Self::Attached(reader)
        | Self::Detached(reader)
        | Self::Inserted(reader)
        | Self::Removed(reader)) = self;
        reader
    }
}

/// A stream of the [`ReaderEvent`]s of all readers.
///
/// It starts by reporting the readers and cards that are there as attached and inserted.
#[derive(Debug)]
pub struct Watcher {
    events: mpsc::Receiver<Result<ReaderEvent, Error>>,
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
    pub async fn next(&mut self) -> Result<ReaderEvent, Error> {
        self.events.recv().await.unwrap_or_else(|| Err(error::thread_ended().before_sending()))
    }
}

fn watch(sender: &mpsc::Sender<Result<ReaderEvent, Error>>) -> Result<(), Error> {
    let (mut context, mut states) = (None, Vec::new());
    while !sender.is_closed() {
        let mut events = Vec::new();
        let service = context.take().map_or_else(|| Context::establish(Scope::User), Ok);
        match service.and_then(|it| look(&it, &mut states, &mut events).map(|()| it)) {
            Ok(service) => context = Some(service),
            // Windows runs its service only while a reader is plugged in.
            Err(code) if cfg!(windows) && error::is_stopped(code) => {
                detach(&mut states, &[], &mut events);
                std::thread::sleep(INTERVAL);
            }
            Err(code) => return Err(error::not_sent(code)),
        }
        for event in events {
            let _ = sender.blocking_send(Ok(event));
        }
    }
    Ok(())
}

/// Forgets the readers that are not among `names`.
fn detach(states: &mut Vec<ReaderState>, names: &[CString], events: &mut Vec<ReaderEvent>) {
    // The service marks an unplugged reader as one to ignore, which would outlast its return.
    let is_gone = |state: &mut ReaderState| {
        state.current_state().contains(State::IGNORE)
            || !names.iter().any(|name| **name == *state.name())
    };
    for gone in states.extract_if(.., is_gone) {
        let had_card = gone.current_state().contains(State::PRESENT);
        events.extend(had_card.then(|| ReaderEvent::Removed(empty(&gone))));
        events.push(ReaderEvent::Detached(empty(&gone)));
    }
}

fn empty(state: &ReaderState) -> Reader {
    Reader::new(&ReaderState::new(state.name(), State::UNAWARE))
}

/// Waits for up to one interval, and tells what is new since `states` were last looked at.
fn look(
    context: &Context,
    states: &mut Vec<ReaderState>,
    events: &mut Vec<ReaderEvent>,
) -> Result<(), Code> {
    let mut names = reader::names(context)?;
    detach(states, &names, events);
    names.retain(|name| states.iter().all(|state| *state.name() != **name));
    states.extend(names.into_iter().map(|name| ReaderState::new(name, State::UNAWARE)));
    if states.is_empty() {
        std::thread::sleep(INTERVAL);
        return Ok(());
    }

    let before: Vec<_> =
        states.iter().map(|state| (state.current_state(), state.event_count())).collect();
    match context.get_status_change(INTERVAL, states) {
        Ok(()) => {}
        Err(Code::Timeout | Code::UnknownReader) => return Ok(()),
        Err(code) => return Err(code),
    }
    for (state, (flags, count)) in states.iter_mut().zip(before) {
        let (reader, had_card) = (Reader::new(state), flags.contains(State::PRESENT));
        // One card may have taken another's place between two looks.
        let swapped = had_card && state.event_count().abs_diff(count) > 1;
        if flags == State::UNAWARE {
            events.push(ReaderEvent::Attached(reader.clone()));
        }
        if had_card && (swapped || !reader.has_card()) {
            events.push(ReaderEvent::Removed(empty(state)));
        }
        if reader.has_card() && (swapped || !had_card) {
            events.push(ReaderEvent::Inserted(reader));
        }
        state.sync_current_state();
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reader_that_left_is_forgotten_even_if_it_is_back() {
        let mut states =
            [(c"stays", State::PRESENT), (c"left", State::PRESENT), (c"back", State::IGNORE)]
                .map(|(name, flags)| ReaderState::new(name, flags))
                .into();
        let mut events = Vec::new();
        detach(&mut states, &[c"stays".into(), c"back".into()], &mut events);
        let names: Vec<_> = events.iter().map(|event| event.reader().name()).collect();
        assert_eq!((names, states.len()), (vec!["left", "left", "back"], 1));
        assert!(matches!(events.first(), Some(ReaderEvent::Removed(_))));
    }
}
