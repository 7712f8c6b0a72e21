//! The cryptography that the applets share. Every key is two-key 3DES.

use chipwire_apdu::StatusWord;
use chipwire_crypto::TripleDes;
use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

use crate::Secret;

pub(super) const KEY_LEN: usize = 16;

/// The child of `parent` for a factor of 16 bytes.
pub(super) fn diversify(parent: &Secret, factor: &[u8; 16]) -> Result<Secret, StatusWord> {
    encrypt_ecb(parent, factor).map(Secret::new)
}

pub(super) fn encrypt_ecb(key: &Secret, blocks: &[u8]) -> Result<Vec<u8>, StatusWord> {
    let key = key.key::<TripleDes>()?;
    let mut blocks = blocks.to_vec();
    key.encrypt_ecb(&mut blocks).map_err(|_| StatusWord::WRONG_LENGTH)?;
    Ok(blocks)
}

/// Whether `cryptogram` is `challenge` encrypted under `key`.
pub(super) fn answers(
    key: &Secret,
    challenge: [u8; 8],
    cryptogram: &[u8; 8],
) -> Result<bool, StatusWord> {
    Ok(key.key::<TripleDes>()?.encrypt_block(challenge).ct_eq(cryptogram).into())
}

/// Encrypts a data field: its length, its bytes and, unless those fill the last block, `80 00…`.
pub(super) fn seal(key: &Secret, plain: &[u8]) -> Result<Vec<u8>, StatusWord> {
    let key = key.key::<TripleDes>()?;
    let length = u8::try_from(plain.len()).map_err(|_| StatusWord::WRONG_LENGTH)?;
    let mut field = [&[length], plain, &[0x80, 0, 0, 0, 0, 0, 0]].concat();
    field.truncate((1 + plain.len()).next_multiple_of(8));
    key.encrypt_cbc(&[], &mut field).map_err(|_| StatusWord::WRONG_LENGTH)?;
    Ok(field)
}

/// The key in a field that [`seal`] made. There is no MAC: only length and padding are checked.
pub(super) fn unseal_key(key: &Secret, field: &[u8; 24]) -> Option<Secret> {
    let mut field = Zeroizing::new(*field);
    key.key::<TripleDes>().ok()?.decrypt_cbc(&[], &mut *field).ok()?;
    match &*field {
        [0x10, key @ .., 0x80, 0, 0, 0, 0, 0, 0] => Some(Secret::new(key.as_slice())),
        _ => None,
    }
}
