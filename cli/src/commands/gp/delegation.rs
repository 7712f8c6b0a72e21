//! Tokens and receipts, and the report of the steps that can have them.

use chipwire_apdu::Aid;
use chipwire_apdu::hex::Hex;
use chipwire_crypto::{AnyKey, Cipher};
use chipwire_gp_scp::delegation::{self, Receipt};
use chipwire_gp_scp::{Delete, Install, Load};
use chipwire_transport::Transport;
use serde_json::{Value, json};

use super::channel::{Connection, Manager, domain_aid};
use crate::failure::{Failure, Result};
use crate::global::Global;
use crate::secret::SecretArg;
use crate::{output, parse};

#[derive(Debug, clap::Args)]
#[group(skip)]
#[command(next_help_heading = "Delegated management")]
pub(super) struct Args {
    /// The issuer's signature for a step; give one for each step, in order
    #[arg(long, value_name = "HEX", value_parser = parse::bytes)]
    token: Vec<Box<[u8]>>,

    /// Print what the issuer must sign for each step, and send nothing
    #[arg(long)]
    print_token_messages: bool,

    /// Make the tokens with this symmetric key
    #[arg(long, value_name = "KEY", env = "CHIPWIRE_TOKEN_KEY", hide_env_values = true)]
    token_key: Option<SecretArg>,

    /// Demand a receipt for each step, and check it with this key
    #[arg(long, value_name = "KEY", env = "CHIPWIRE_RECEIPT_KEY", hide_env_values = true)]
    receipt_key: Option<SecretArg>,

    /// The cipher of the token, receipt and DAP keys
    #[arg(long, value_name = "NAME", default_value = "aes", ignore_case = true)]
    cipher: CipherName,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
pub(super) enum CipherName {
    Aes,
    #[value(alias = "3des")]
    Des,
}

impl From<CipherName> for Cipher {
    fn from(name: CipherName) -> Self {
        match name {
            CipherName::Aes => Self::Aes,
            CipherName::Des => Self::TripleDes,
        }
    }
}

/// One change to the card's content.
pub(super) struct Step<'a> {
    /// What has been done once it succeeds, such as `installed`.
    done: &'static str,
    subject: String,
    request: Request<'a>,
}

pub(super) enum Request<'a> {
    Load(Load<'a>),
    Install(Install),
    Delete(Delete),
    /// A deletion of something that need not be there.
    Clear(Delete),
}

impl<'a> Step<'a> {
    pub(super) fn new(done: &'static str, subject: impl ToString, request: Request<'a>) -> Self {
        Self { done, subject: subject.to_string(), request }
    }
}

impl Request<'_> {
    fn token_message(&self) -> Vec<u8> {
        match self {
            Self::Load(load) => load.token_message(),
            Self::Install(install) => install.token_message(),
            Self::Delete(delete) | Self::Clear(delete) => delete.token_message(),
        }
    }

    fn with_token(self, token: Vec<u8>) -> Self {
        match self {
            Self::Load(load) => Self::Load(load.with_token(token)),
            Self::Install(install) => Self::Install(install.with_token(token)),
            Self::Delete(delete) => Self::Delete(delete.with_token(token)),
            Self::Clear(delete) => Self::Clear(delete.with_token(token)),
        }
    }

    fn receipt_subject(&self, domain: Aid) -> Vec<u8> {
        match self {
            Self::Load(load) => load.receipt_subject(domain),
            Self::Install(install) => install.receipt_subject(domain),
            Self::Delete(delete) | Self::Clear(delete) => delete.receipt_subject(),
        }
    }

    async fn send(
        &self,
        manager: &mut Manager<'_>,
    ) -> Result<Option<Receipt>, chipwire_gp_scp::Error> {
        match self {
            Self::Load(load) => {
                let bar = output::progress("Loading", 0);
                let progress = |done, total| {
                    bar.set_length(total as u64);
                    bar.set_position(done as u64);
                };
                manager.load(load, progress).await
            }
            Self::Install(install) => manager.install(install).await,
            Self::Delete(delete) | Self::Clear(delete) => manager.delete(delete).await,
        }
    }
}

impl Args {
    pub(super) fn cipher(&self) -> Cipher {
        self.cipher.into()
    }

    /// Whether the steps get tokens, which need the load file's hash.
    pub(super) fn has_tokens(&self) -> bool {
        !self.token.is_empty() || self.token_key.is_some() || self.print_token_messages
    }

    pub(super) fn checks_receipts(&self) -> bool {
        self.receipt_key.is_some()
    }

    /// Signs the steps, opens the channel, takes them in order, and reports those that were done.
    pub(super) async fn perform(
        &self,
        steps: Vec<Step<'_>>,
        card: &mut Connection<'_>,
        global: &Global,
    ) -> Result {
        if self.print_token_messages {
            print_token_messages(&steps, global);
            return Ok(());
        }
        let steps = self.sign(steps)?;
        let receipt_key = self.key(&self.receipt_key, "--receipt-key")?;
        check_blocks(&steps, card.max_data()).map_err(Failure::input)?;
        let mut manager = card.manager().await?;
        // The card may take less than was assumed, and an earlier step may delete the old package.
        check_blocks(&steps, manager.get_ref().link().max_data).map_err(Failure::refused)?;
        let mut report = Report { json: global.json.then(Vec::new), receipt_key };
        let result = report.take_all(&steps, &mut manager).await;
        if let Some(done) = report.json {
            output::json(&done.into());
        }
        result
    }

    fn key(&self, key: &Option<SecretArg>, option: &str) -> Result<Option<AnyKey>> {
        key.as_ref().map(|key| key.key(option, self.cipher())).transpose()
    }

    fn sign<'a>(&self, steps: Vec<Step<'a>>) -> Result<Vec<Step<'a>>> {
        let tokens: Vec<_> = match self.key(&self.token_key, "--token-key")? {
            Some(key) if self.token.is_empty() => steps
                .iter()
                .map(|step| delegation::sign(&key, &step.request.token_message()))
                .collect(),
            None if self.token.is_empty() => return Ok(steps),
            _ => self.token.iter().map(|token| token.to_vec()).collect(),
        };
        if tokens.len() != steps.len() {
            return Err(Failure::input(format!(
                "{} steps need as many --token options; --print-token-messages lists them",
                steps.len()
            )));
        }
        let signed =
            |(step, token): (Step<'a>, _)| Step { request: step.request.with_token(token), ..step };
        Ok(steps.into_iter().zip(tokens).map(signed).collect())
    }
}

fn check_blocks(steps: &[Step<'_>], max_data: usize) -> Result<(), String> {
    for step in steps {
        if let Request::Load(load) = &step.request
            && let Err(error) = load.blocks(max_data)
        {
            return Err(format!(
                "{error}; --wrap-blocks lets them start again, which many large cards accept"
            ));
        }
    }
    Ok(())
}

fn print_token_messages(steps: &[Step<'_>], global: &Global) {
    let messages = steps.iter().map(|step| Hex(&step.request.token_message()).to_string());
    if global.json {
        output::json(&messages.collect());
    } else {
        messages.for_each(output::line);
    }
}

struct Report {
    json: Option<Vec<Value>>,
    receipt_key: Option<AnyKey>,
}

impl Report {
    async fn take_all(&mut self, steps: &[Step<'_>], manager: &mut Manager<'_>) -> Result {
        for step in steps {
            let receipt = match (step.request.send(manager).await, &step.request) {
                (Err(chipwire_gp_scp::Error::Refused(refused)), Request::Clear(_))
                    if matches!(refused.status().0, 0x6A88 | 0x6A82) =>
                {
                    continue;
                }
                (result, _) => {
                    result.map_err(|error| Failure::from(error).context(&step.subject))?
                }
            };
            self.add(step, receipt.as_ref());
            if let Some(key) = &self.receipt_key {
                let context = format!("{} was {}, but", step.subject, step.done);
                let missing = || Failure::refused(format!("{context} the card gave no receipt"));
                let subject = step.request.receipt_subject(domain_aid(manager));
                let checked = receipt.ok_or_else(missing)?.verify(key, &subject);
                checked.map_err(|error| Failure::refused(format!("{context} {error}")))?;
            }
        }
        Ok(())
    }

    fn add(&mut self, step: &Step<'_>, receipt: Option<&Receipt>) {
        let Some(json) = &mut self.json else {
            output::line(format_args!("{} {}", step.done, step.subject));
            if let Some(receipt) = receipt {
                let (signature, counter) = (Hex(receipt.signature()), receipt.counter());
                output::line(format_args!("  receipt {signature}, counter {counter}"));
            }
            return;
        };
        let receipt = receipt.map(|receipt| {
            json!({
                "signature": Hex(receipt.signature()).to_string(),
                "counter": receipt.counter(),
                "card_unique_data": Hex(receipt.card_unique_data()).to_string(),
            })
        });
        json.push(json!({ "done": step.done, "subject": step.subject, "receipt": receipt }));
    }
}
