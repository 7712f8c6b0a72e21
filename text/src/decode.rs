use std::fs::File;
use std::io::Read;
use std::path::Path;

use encoding_rs::{Encoding, GB18030, UTF_8, UTF_16BE, UTF_16LE};

use crate::Error;

/// The size in bytes of the largest file that is read whole.
pub const MAX_FILE_LEN: u64 = 64 << 20;

/// Reads a text file of at most [`MAX_FILE_LEN`] bytes, as [`decode`] does.
pub fn read(path: impl AsRef<Path>) -> Result<String, Error> {
    decode(&read_bytes(path, MAX_FILE_LEN)?)
}

/// Reads a file, a pipe or a device, and gives up after `limit` bytes.
pub fn read_bytes(path: impl AsRef<Path>, limit: u64) -> Result<Vec<u8>, Error> {
    let file = File::open(path)?;
    if file.metadata()?.len() > limit {
        return Err(Error::TooLarge(limit));
    }
    let mut bytes = Vec::new();
    let length = file.take(limit.saturating_add(1)).read_to_end(&mut bytes)?;
    if length as u64 > limit { Err(Error::TooLarge(limit)) } else { Ok(bytes) }
}

/// Decodes UTF-8, UTF-16 or GBK, with or without a byte-order mark. Lines end in `\n` afterwards.
pub fn decode(bytes: &[u8]) -> Result<String, Error> {
    let (marked, body) = marked_encoding(bytes);
    let strictly = |encoding: &'static Encoding| {
        encoding.decode_without_bom_handling_and_without_replacement(body)
    };
    let text = match marked {
        Some(encoding) => strictly(encoding),
        None => strictly(UTF_8).or_else(|| strictly(GB18030)),
    };
    let text = text.filter(|text| !text.contains('\0')).ok_or(Error::NotText)?;
    // DOS tools end a file with Ctrl-Z.
    Ok(text.trim_end_matches('\x1A').replace("\r\n", "\n").replace('\r', "\n"))
}

/// The encoding that the start of a file gives away, and the bytes after any byte-order mark.
pub(crate) fn marked_encoding(bytes: &[u8]) -> (Option<&'static Encoding>, &[u8]) {
    if let Some((encoding, mark)) = Encoding::for_bom(bytes) {
        return (Some(encoding), bytes.get(mark..).unwrap_or_default());
    }
    // UTF-16 has a zero byte in each ASCII character, on the side that its order dictates. Other
    // text has them only where it is damaged: a few, or a run on both sides.
    let start = bytes.get(..4096).unwrap_or(bytes);
    let zeros = |side| start.iter().skip(side).step_by(2).filter(|&&b| b == 0).count();
    let encoding = match (zeros(0), zeros(1)) {
        (even, odd) if even.abs_diff(odd) <= start.len() / 16 => None,
        (even, odd) if even > odd => Some(UTF_16BE),
        _ => Some(UTF_16LE),
    };
    (encoding, bytes)
}
