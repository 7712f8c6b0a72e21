//! The affine maps of SM4 as tables for a byte shuffle, worked out at compile time.
//!
//! A shuffle looks up within a register, so no address depends on a secret.

use crate::batch::sm4::Affine;
use crate::batch::sm4::vector::{FROM_AES, INTO_AES, KEY_ROTATIONS, ROUND_ROTATIONS};

/// An affine map as two tables, for a byte's low and high nibble, whose entries are XORed.
pub(super) type Nibbles = [[u8; 16]; 2];

/// The [`Nibbles`] of an expression that is affine in its byte.
macro_rules! nibbles {
    (|$byte:ident| $image:expr) => {{
        let mut tables = [[0; 16]; 2];
        let mut nibble = 0;
        while nibble < 16 {
            let $byte = nibble;
            tables[0][nibble as usize] = $image;
            let $byte = nibble << 4;
            tables[1][nibble as usize] = $image ^ tables[0][0];
            nibble += 1;
        }
        tables
    }};
}

/// Between the bytes of SM4 and the form that they are kept in, which is linear.
pub(super) const INTO_FIELD: Nibbles = nibbles!(|byte| into_field(byte));
pub(super) const OUT_OF_FIELD: Nibbles = nibbles!(|byte| out_of_field(byte));

/// The byte whose form is the constant that [`INTO_FIELD`] leaves out.
pub(super) const BIAS: u8 = out_of_field(INTO_AES.constant);

/// The form of each byte, four times. It is for constants: an index is not secret here.
pub(super) const REPEATED: [i32; 256] = {
    let (mut words, mut byte) = ([0; 256], u8::MAX);
    while byte > 0 {
        words[byte as usize] = i32::from_ne_bytes([into_field(byte); 4]);
        byte -= 1;
    }
    words
};

/// From a byte that comes out of the S-box of AES to its share in the byte of T that is 0, 1, 2
/// and 3 places up.
pub(super) const ROUND_SHARES: [Nibbles; 4] = shares(&ROUND_ROTATIONS);
/// The same for T′.
pub(super) const KEY_SHARES: [Nibbles; 4] = shares(&KEY_ROTATIONS);

/// Undoes the affine map that follows the inversion in the S-box of AES.
const UNDO_AES: Affine =
    Affine { rows: [0xA4, 0x49, 0x92, 0x25, 0x4A, 0x94, 0x29, 0x52], constant: 0x05 };

const fn shares(rotations: &[u32]) -> [Nibbles; 4] {
    let (mut shares, mut up) = ([[[0; 16]; 2]; 4], 0);
    while up < 4 {
        shares[up] = nibbles!(|byte| {
            let substituted = apply(&FROM_AES, apply(&UNDO_AES, byte));
            into_field(mix(substituted as u32, rotations).to_le_bytes()[up])
        });
        up += 1;
    }
    shares
}

const fn mix(word: u32, rotations: &[u32]) -> u32 {
    match rotations {
        [count, rest @ ..] => word.rotate_left(*count) ^ mix(word, rest),
        [] => word,
    }
}

const fn into_field(byte: u8) -> u8 {
    apply(&INTO_AES, byte) ^ INTO_AES.constant
}

const fn out_of_field(image: u8) -> u8 {
    let mut byte = 0;
    while into_field(byte) != image {
        byte += 1;
    }
    byte
}

const fn apply(map: &Affine, byte: u8) -> u8 {
    let (mut image, mut bit) = (map.constant, 0);
    while bit < 8 {
        image ^= (((map.rows[bit] & byte).count_ones() % 2 == 1) as u8) << bit;
        bit += 1;
    }
    image
}
