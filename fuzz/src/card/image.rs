//! Card images that are sound on the outside only, and the flows that are then run on them.

use ciborium::Value;

use super::perform;
use crate::input::{Input, join};
use crate::specimen::{image_of, wake};
use crate::{host, shown};

/// The magic and the version.
const HEADER_LEN: usize = 16;
const CHECKSUM_LEN: usize = 4;

/// The input chooses a recording. The rest is a whole image, or edits to that of the recorded card.
pub(crate) fn run(input: &[u8]) {
    let mut input = Input(input);
    let recording = input.number() % host::recordings().len();
    let recording = &host::recordings()[recording];
    let mut image = match input.flag() {
        true => input.0.to_vec(),
        false => edited(unsealed(recording.specimen.image()), input),
    };
    shown(wake(&image));
    image.extend(crc32fast::hash(&image).to_be_bytes());
    let Some(mut card) = shown(wake(&image)) else { return };

    perform(recording.specimen, &mut card, recording.steps.iter().cloned(), |_, _, _| {});
    let image = image_of(&card);
    assert!(image_of(&wake(&image).unwrap()) == image);
}

pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let (mut seeds, mut seen) = (Vec::new(), Vec::new());
    for (index, recording) in (0_u16..).zip(host::recordings()) {
        let [high, low] = index.to_be_bytes();
        seeds.push(join([vec![high, low, 0, 0, low, low, 0xFF, 0xFF]]));
        if !seen.contains(&recording.specimen) {
            seen.push(recording.specimen);
            seeds.push([&[high, low, 1], unsealed(recording.specimen.image())].concat());
        }
    }
    seeds
}

fn unsealed(image: &[u8]) -> &[u8] {
    &image[..image.len() - CHECKSUM_LEN]
}

fn edited(image: &[u8], edits: Input<'_>) -> Vec<u8> {
    let (header, state) = image.split_at(HEADER_LEN);
    let mut state: Value = ciborium::from_reader(state).unwrap();
    unfold(&mut state);
    for mut edit in edits.parts().take(16) {
        let mut place = edit.number() % nodes(&mut state);
        change(find(&mut state, &mut place).unwrap(), edit);
    }
    fold(&mut state);
    [header, &encode(&state)].concat()
}

/// Marks a byte string that holds CBOR, as the values in an application's memory do.
const EMBEDDED: u64 = 24;

fn encode(value: &Value) -> Vec<u8> {
    let mut bytes = Vec::new();
    ciborium::into_writer(value, &mut bytes).unwrap();
    bytes
}

/// Decodes the byte strings that hold CBOR, so that edits reach into them.
fn unfold(value: &mut Value) {
    if let Value::Bytes(bytes) = value
        && let Ok(inner) = ciborium::from_reader(bytes.as_slice())
        && encode(&inner) == *bytes
    {
        *value = Value::Tag(EMBEDDED, Box::new(inner));
    } else {
        children(value).into_iter().for_each(unfold);
    }
}

fn fold(value: &mut Value) {
    match value {
        Value::Tag(EMBEDDED, inner) => *value = Value::Bytes(encode(inner)),
        _ => children(value).into_iter().for_each(fold),
    }
}

fn children(value: &mut Value) -> Vec<&mut Value> {
    match value {
        Value::Array(items) => items.iter_mut().collect(),
        Value::Map(entries) => entries.iter_mut().map(|(_, value)| value).collect(),
        Value::Tag(_, inner) => vec![inner],
        _ => Vec::new(),
    }
}

fn nodes(value: &mut Value) -> usize {
    1 + children(value).into_iter().map(nodes).sum::<usize>()
}

/// The node that has `place` others before it.
fn find<'a>(value: &'a mut Value, place: &mut usize) -> Option<&'a mut Value> {
    let Some(next) = place.checked_sub(1) else { return Some(value) };
    *place = next;
    children(value).into_iter().find_map(|child| find(child, place))
}

/// Gives `value` other contents of the same type, or at times of any.
fn change(value: &mut Value, mut edit: Input<'_>) {
    let how = edit.byte();
    match value {
        _ if how % 8 == 7 => *value = ciborium::from_reader(edit.0).unwrap_or(Value::Null),
        Value::Integer(_) => {
            let edges = [0, 1, 0xFF, 0xFFFF, 0xFF_FFFF, 0x7FFF_FFFF, 0xFFFF_FFFF, u64::MAX];
            let own = u64::from_le_bytes(edit.array());
            *value = if how & 1 == 0 { own } else { edges[usize::from(how / 8) % 8] }.into();
        }
        Value::Bool(flag) => *flag = !*flag,
        Value::Bytes(bytes) => *bytes = edit.0.to_vec(),
        Value::Text(text) => *text = String::from_utf8_lossy(edit.0).into(),
        Value::Array(items) if !items.is_empty() => {
            let index = usize::from(edit.byte()) % items.len();
            match how % 2 {
                0 => drop(items.remove(index)),
                _ => items.push(items[index].clone()),
            }
        }
        Value::Array(items) => items.push(edit.byte().into()),
        Value::Map(entries) if !entries.is_empty() => {
            entries.remove(usize::from(edit.byte()) % entries.len());
        }
        _ => *value = edit.byte().into(),
    }
}
