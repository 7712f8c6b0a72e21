//! Typical bytes for the codecs.

use chipwire_apdu::tlv::Writer;

/// The path to the innermost object of [`fci`].
pub const FCI_PATH: [u32; 3] = [0x6F, 0xA5, 0x9F0C];

/// A purse's answer to SELECT, without its status word.
pub fn fci() -> Vec<u8> {
    let mut writer = Writer::new();
    writer.nest(0x6F, |fci| {
        fci.put(0x84, b"\xA0\x00\x00\x00\x03\x86\x98\x07\x01").nest(0xA5, |proprietary| {
            proprietary.put(0x50, b"PURSE").put(0x9F08, [2]).put(0x9F0C, [0x11; 30]);
        });
    });
    writer.into_bytes()
}

/// A command with 200 bytes of data and a short Lc and Le.
pub fn short_command() -> Vec<u8> {
    [&[0x80, 0xE8, 0, 0, 200][..], &[0xA5; 200], &[0]].concat()
}

/// A command with 1,024 bytes of data and an extended Lc and Le.
pub fn extended_command() -> Vec<u8> {
    [&[0x80, 0xE8, 0, 0, 0, 4, 0][..], &[0xA5; 1024], &[0, 0]].concat()
}

/// [`fci`] with its status word.
pub fn response() -> Vec<u8> {
    [fci(), vec![0x90, 0]].concat()
}
