use std::ffi::{CStr, CString};
use std::time::Duration;

use ::pcsc::{Context, Error as Code, ReaderState, State};
use chipwire_apdu::Atr;

use super::error;
use crate::{Error, ErrorKind};

/// A reader, as it was at one moment.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reader {
    name: String,
    /// The name as the service spells it, which need not be UTF-8.
    id: CString,
    has_card: bool,
    atr: Option<Atr>,
    in_use: bool,
}

impl Reader {
    pub(super) fn new(state: &ReaderState) -> Self {
        let flags = state.event_state();
        let has_card = flags.contains(State::PRESENT);
        let answered = has_card && !flags.contains(State::MUTE) && !state.atr().is_empty();
        Self {
            name: state.name().to_string_lossy().into_owned(),
            id: state.name().to_owned(),
            has_card,
            atr: answered.then(|| Atr::new(state.atr())),
            in_use: flags.intersects(State::INUSE | State::EXCLUSIVE),
        }
    }

    /// The reader's whole name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Whether it holds a card, be it a mute one.
    pub fn has_card(&self) -> bool {
        self.has_card
    }

    /// The ATR of its card, if it holds one that answered.
    pub fn atr(&self) -> Option<&Atr> {
        self.atr.as_ref()
    }

    /// Whether some program is connected to its card.
    pub fn is_in_use(&self) -> bool {
        self.in_use
    }

    /// Whether `part` is a part of its name, in any case.
    pub fn matches(&self, part: &str) -> bool {
        self.name.to_lowercase().contains(&part.to_lowercase())
    }

    pub(super) fn id(&self) -> &CStr {
        &self.id
    }
}

pub(super) fn names(context: &Context) -> Result<Vec<CString>, Code> {
    // Room for more readers than any service takes; asking for the size first would be a race.
    let mut buffer = vec![0; 1 << 15];
    Ok(context.list_readers(&mut buffer)?.map(CStr::to_owned).collect())
}

pub(super) fn list(context: &Context) -> Result<Vec<Reader>, Error> {
    let look = |name| {
        let mut states = [ReaderState::new(name, State::UNAWARE)];
        match context.get_status_change(Duration::ZERO, &mut states) {
            Ok(()) | Err(Code::Timeout) => Some(Ok(Reader::new(&states[0]))),
            Err(Code::UnknownReader) => None,
            Err(code) => Some(Err(error::not_sent(code))),
        }
    };
    names(context).map_err(error::not_sent)?.into_iter().filter_map(look).collect()
}

/// The reader whose whole name is `name`, or else those of whose name it is a part.
pub(super) fn matching<'a>(readers: &'a [Reader], name: &str) -> Vec<&'a Reader> {
    match readers.iter().find(|reader| reader.name == name) {
        Some(reader) => vec![reader],
        None => readers.iter().filter(|reader| reader.matches(name)).collect(),
    }
}

pub(super) fn choose<'a>(readers: &'a [Reader], name: &str) -> Result<&'a Reader, Error> {
    let matching = matching(readers, name);
    let with_card: Vec<_> = matching.iter().copied().filter(|reader| reader.has_card).collect();
    let (kind, cause) = match (matching.as_slice(), with_card.as_slice()) {
        (&[reader], _) | (_, &[reader]) => return Ok(reader),
        _ if readers.is_empty() => (ErrorKind::NoReader, error::NO_READER.to_owned()),
        ([], _) => {
            let all = quoted(readers);
            (ErrorKind::NoReader, format!("no reader has {name:?} in its name; there are {all}"))
        }
        (_, []) => {
            (ErrorKind::NoCard, format!("there is no card in {}; present one", quoted(matching)))
        }
        _ => {
            let cause = format!("there are cards in {}; name one reader", quoted(with_card));
            (ErrorKind::NoReader, cause)
        }
    };
    Err(Error::not_sent(kind, cause))
}

fn quoted<'a>(readers: impl IntoIterator<Item = &'a Reader>) -> String {
    readers.into_iter().map(|reader| format!("{:?}", reader.name)).collect::<Vec<_>>().join(", ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reader_is_chosen_only_where_there_is_no_doubt() {
        let readers = [("Duo 1", false), ("Duo 10", true), ("Duo 2", false), ("Token", true)].map(
            |(name, has_card)| {
                let (name, id) = (name.to_owned(), CString::default());
                Reader { name, id, has_card, atr: None, in_use: false }
            },
        );
        let chosen = |name| choose(&readers, name).map(Reader::name).map_err(|e| e.to_string());
        assert_eq!(chosen("Duo 1").unwrap(), "Duo 1");
        assert_eq!(chosen("duo").unwrap(), "Duo 10");
        assert_eq!(chosen("2").unwrap(), "Duo 2");
        assert!(chosen("").unwrap_err().contains(r#"cards in "Duo 10", "Token"; name one"#));
        assert!(chosen("ACS").unwrap_err().contains(r#"there are "Duo 1", "Duo 10""#));
    }
}
