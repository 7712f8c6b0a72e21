//! Master keys in a PKCS#11 token, such as an HSM.
//!
//! A key in the token is used and never read, so it can be sensitive and non-extractable. It must
//! allow encryption, and an AES key also signing, for CMAC. What is derived from it is computed by
//! those operations and comes back to this process, where it lives until it is dropped and wiped.
//! PKCS#11 defines no mechanism for SM4.
//!
//! Calls to the token block, so they run on threads of their own, under any async runtime, and one
//! at a time for each [`Token`]. PKCS#11 has no timeout and cannot cancel: a call whose future is
//! dropped may still take place, and the next one waits for it. Dropping the last clone or key of a
//! token closes its session on the calling thread. A library stays loaded until the process ends.
//!
//! ```no_run
//! use chipwire_crypto::Pin;
//! use chipwire_keysys::pboc;
//! use chipwire_keysys::pkcs11::Token;
//!
//! # async fn example(pin: Pin) -> Result<(), chipwire_keysys::Error> {
//! let token = Token::open("libsofthsm2.so", Some("issuer"), &pin).await?;
//! let master = token.key("purchase master").await?;
//! let card_key = pboc::diversify_handle(&master, &[[0, 0, 0, 0, 0, 0, 0, 1]]).await?;
//! println!("{}", card_key.check_value().await?);
//! # Ok(())
//! # }
//! ```

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use blocking::unblock;
use chipwire_crypto::{Algorithm, Pin, SecretKey};
use cryptoki::context::{CInitializeArgs, CInitializeFlags, Pkcs11};
use cryptoki::error::{Error as Failure, RvError};
use cryptoki::object::{Attribute, ObjectClass, ObjectHandle};
use cryptoki::session::{Session, UserType};
use cryptoki::slot::Slot;
use cryptoki::types::RawAuthPin;
use zeroize::Zeroize;

use crate::{Error, KeyHandle};

mod key;

/// A token that is logged in to. Its clones and its keys share one session.
#[derive(Clone)]
pub struct Token(Arc<Connection>);

struct Connection {
    session: Mutex<Session>,
    module: Pkcs11,
    slot: Slot,
}

impl Token {
    /// Loads the PKCS#11 library `module`, and logs in to the token with `label`, or the only one.
    ///
    /// The PIN is tried once. Being logged in is a state of the whole process, so while another
    /// `Token` has the same token open, the PIN is not checked: do not use this to admit an operator.
    ///
    /// Loading a library runs its code: trust `module` as you would a program.
    pub async fn open(
        module: impl AsRef<Path>,
        label: Option<&str>,
        pin: &Pin,
    ) -> Result<Self, Error> {
        if pin.expose_secret().is_empty() {
            // The token would count it as a wrong one.
            return Err(store("the token's PIN is empty, and was not tried".to_owned()));
        }
        let (module, label) = (module.as_ref().to_owned(), label.map(str::to_owned));
        let pin = RawAuthPin::new(Box::new(pin.expose_secret().to_vec()));
        unblock(move || {
            let module = load(module)?;
            let slot = find_slot(&module, label.as_deref())?;
            let session = module.open_ro_session(slot).map_err(failed)?;
            unless(RvError::UserAlreadyLoggedIn, session.login_with_raw(UserType::User, &pin))?;
            Ok(Self(Arc::new(Connection { session: Mutex::new(session), module, slot })))
        })
        .await
    }

    /// The token's 3DES or AES key with `label`.
    pub async fn key(&self, label: &str) -> Result<Arc<dyn KeyHandle>, Error> {
        let (token, label) = (self.clone(), label.to_owned());
        self.call(move |session| match find_keys(session, &label)?[..] {
            [object] => Ok(Arc::new(key::TokenKey::new(token, session, object)?) as _),
            [] => Err(store(format!("the token has no secret key labelled {label:?}"))),
            _ => Err(store(format!("the token has several keys labelled {label:?}"))),
        })
        .await
    }

    /// Stores a 3DES or AES key in the token for good, as sensitive and non-extractable.
    ///
    /// It fails if a key has `label` already. A 3DES key gets the odd parity that PKCS#11 demands,
    /// which changes nothing that it computes.
    pub async fn import<A: Algorithm>(
        &self,
        label: &str,
        key: &SecretKey<A>,
    ) -> Result<Arc<dyn KeyHandle>, Error> {
        let (token, name, key) = (self.clone(), label.to_owned(), key.clone());
        self.call(move |session| {
            if !find_keys(session, &name)?.is_empty() {
                return Err(store(format!("the token has a key labelled {name:?} already")));
            }
            let writer = token.0.module.open_rw_session(token.0.slot).map_err(failed)?;
            let mut template = [
                Attribute::Class(ObjectClass::SECRET_KEY),
                Attribute::KeyType(key::key_type(&key)?),
                Attribute::Label(name.into_bytes()),
                Attribute::Token(true),
                Attribute::Private(true),
                Attribute::Sensitive(true),
                Attribute::Extractable(false),
                Attribute::Encrypt(true),
                Attribute::Sign(true),
                Attribute::Value(key::value(&key)),
            ];
            let created = writer.create_object(&template);
            if let [.., Attribute::Value(value)] = &mut template {
                value.zeroize();
            }
            created.map_err(failed)
        })
        .await?;
        self.key(label).await
    }

    /// Runs `work` with the session to itself.
    async fn call<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Session) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let connection = Arc::clone(&self.0);
        unblock(move || work(&connection.session.lock().unwrap_or_else(PoisonError::into_inner)))
            .await
    }
}

impl fmt::Debug for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Token(slot {})", self.0.slot)
    }
}

/// The library at `path`, initialised.
///
/// `cryptoki` unloads a library with its last handle and without `C_Finalize`, which pulls the code
/// from under the library's own threads. Finalising would end the sessions of its other users in
/// this process. So one handle is kept for good.
fn load(path: PathBuf) -> Result<Pkcs11, Error> {
    static LOADED: Mutex<Vec<(PathBuf, Pkcs11)>> = Mutex::new(Vec::new());
    let mut loaded = LOADED.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some((_, module)) = loaded.iter().find(|(known, _)| *known == path) {
        return Ok(module.clone());
    }
    let module = Pkcs11::new(&path).map_err(|error| {
        store(format!("cannot load the PKCS#11 library {}: {error}", path.display()))
    })?;
    let initialized = module.initialize(CInitializeArgs::new(CInitializeFlags::OS_LOCKING_OK));
    unless(RvError::CryptokiAlreadyInitialized, initialized)?;
    loaded.push((path, module.clone()));
    Ok(module)
}

/// It never guesses among several: the PIN would count as a wrong one on the others.
fn find_slot(module: &Pkcs11, wanted: Option<&str>) -> Result<Slot, Error> {
    let mut tokens = Vec::new();
    for slot in module.get_slots_with_initialized_token().map_err(failed)? {
        tokens.push((slot, module.get_token_info(slot).map_err(failed)?.label().to_owned()));
    }
    let mut matches =
        tokens.iter().filter(|(_, label)| wanted.is_none_or(|wanted| wanted == label));
    if let (Some((slot, _)), None) = (matches.next(), matches.next()) {
        return Ok(*slot);
    }
    let labels: Vec<_> = tokens.iter().map(|(_, label)| label).collect();
    Err(store(format!("name exactly one token by its label; the library has {labels:?}")))
}

fn find_keys(session: &Session, label: &str) -> Result<Vec<ObjectHandle>, Error> {
    let template = [Attribute::Class(ObjectClass::SECRET_KEY), Attribute::Label(label.into())];
    session.find_objects(&template).map_err(failed)
}

fn unless(harmless: RvError, result: Result<(), Failure>) -> Result<(), Error> {
    match result {
        Err(Failure::Pkcs11(code, _)) if code == harmless => Ok(()),
        other => other.map_err(failed),
    }
}

/// The library's own messages quote whole paragraphs of the standard.
fn failed(failure: Failure) -> Error {
    store(match failure {
        Failure::Pkcs11(RvError::PinIncorrect, _) => "the token's PIN is wrong".to_owned(),
        Failure::Pkcs11(RvError::PinLocked, _) => "the token's PIN is locked".to_owned(),
        Failure::Pkcs11(RvError::KeyFunctionNotPermitted, _) => {
            "the key's attributes forbid this: it needs CKA_ENCRYPT, and CKA_SIGN for CMAC"
                .to_owned()
        }
        Failure::Pkcs11(
            code @ (RvError::DeviceRemoved
            | RvError::TokenNotPresent
            | RvError::SessionClosed
            | RvError::SessionHandleInvalid
            | RvError::UserNotLoggedIn),
            _,
        ) => format!("the session with the token has ended ({code:?}); open it again"),
        Failure::Pkcs11(code, function) => format!("C_{function:?} gave {code:?}"),
        other => other.to_string(),
    })
}

fn store(message: String) -> Error {
    Error::Store(message.into())
}
