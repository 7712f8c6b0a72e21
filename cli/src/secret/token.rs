//! Keys in a PKCS#11 token, named as in RFC 7512:
//! `pkcs11:token=LABEL;object=LABEL?module-path=LIBRARY&pin-source=FILE`.

use std::env;
use std::sync::Arc;

use chipwire_crypto::Pin;
use chipwire_keysys::KeyHandle;
use chipwire_keysys::pkcs11::Token;
use percent_encoding::percent_decode_str;
use zeroize::Zeroizing;

use super::SecretArg;
use crate::failure::{Failure, Result};

const MODULE_VARIABLE: &str = "CHIPWIRE_PKCS11_MODULE";
const PIN_VARIABLE: &str = "CHIPWIRE_PKCS11_PIN";

#[derive(Default)]
pub(crate) struct Uri {
    token: Option<String>,
    object: Option<String>,
    module: Option<String>,
    pin: Option<PinSource>,
}

enum PinSource {
    /// The PIN to the letter, even if it starts with `@` or a space.
    Value(Pin),
    File(SecretArg),
}

impl Uri {
    /// `None` if `text` has another scheme. No error quotes it, since it may hold the PIN.
    pub(crate) fn parse(text: &str) -> Option<Result<Self>> {
        let attributes = text.strip_prefix("pkcs11:")?.split([';', '?', '&']);
        Some(attributes.filter(|pair| !pair.is_empty()).try_fold(Self::default(), Self::with))
    }

    fn with(mut self, attribute: &str) -> Result<Self> {
        let (name, value) = attribute.split_once('=').unwrap_or_default();
        let value = percent_decode_str(value).decode_utf8().map_err(Failure::input)?.into_owned();
        match name {
            "token" => self.token = Some(value),
            "object" => self.object = Some(value),
            "module-path" => self.module = Some(value),
            "pin-value" => {
                self.pin =
                    Some(PinSource::Value(Pin::from_slice(Zeroizing::new(value).as_bytes())));
            }
            "pin-source" => {
                let file = format!("@{}", value.strip_prefix("file:").unwrap_or(&value));
                self.pin = file.parse().ok().map(PinSource::File);
            }
            "type" if value == "secret-key" => {}
            _ => {
                let known = "token, object, module-path, pin-source and pin-value";
                return Err(Failure::input(format_args!("a pkcs11: URI takes only {known}")));
            }
        }
        Ok(self)
    }

    /// The key's label.
    pub(crate) fn object(&self) -> Result<&str> {
        self.object.as_deref().ok_or_else(|| Failure::input("name the key: pkcs11:object=LABEL"))
    }

    pub(crate) async fn open(&self) -> Result<Token> {
        let missing = |attribute, variable| {
            Failure::input(format_args!("add ?{attribute}=… to the URI, or set {variable}"))
        };
        let module = self.module.clone().or_else(|| env::var(MODULE_VARIABLE).ok());
        let module = module.ok_or_else(|| missing("module-path", MODULE_VARIABLE))?;
        let read =
            |pin: &SecretArg| pin.text("the token's PIN").map(|it| Pin::from_slice(it.as_bytes()));
        let pin = match &self.pin {
            Some(PinSource::Value(pin)) => pin.clone(),
            Some(PinSource::File(file)) => read(file)?,
            None => {
                let variable = env::var(PIN_VARIABLE).ok().and_then(|pin| pin.parse().ok());
                read(&variable.ok_or_else(|| missing("pin-source", PIN_VARIABLE))?)?
            }
        };
        Token::open(module, self.token.as_deref(), &pin).await.map_err(Failure::input)
    }

    pub(super) async fn key(&self) -> Result<Arc<dyn KeyHandle>> {
        let label = self.object()?;
        self.open().await?.key(label).await.map_err(Failure::input)
    }
}
