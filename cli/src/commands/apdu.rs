//! `chipwire apdu`, and what `gp send` shares with it.

use std::num::NonZeroU8;

use chipwire_apdu::exchange::Options;
use chipwire_apdu::hex::Hex;
use chipwire_apdu::{Class, Command, Response};
use chipwire_transport::{Transport, WholeResponses};
use serde_json::{Value, json};

use crate::failure::{Failure, Result};
use crate::global::Global;
use crate::secret::SecretArg;
use crate::{output, parse};

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    commands: Commands,

    /// Print 61xx and 6Cxx as they come, and send nothing but the commands
    #[arg(long, conflicts_with_all = ["chain", "get_response_class"])]
    raw: bool,

    /// Send data longer than SIZE bytes as a chain of short commands
    #[arg(long, value_name = "SIZE")]
    chain: Option<NonZeroU8>,

    /// The class of GET RESPONSE, for cards that do not take 00
    #[arg(long, value_name = "HEX", value_parser = parse::byte)]
    get_response_class: Option<u8>,
}

impl Args {
    pub(crate) async fn run(self, global: &Global) -> Result {
        let commands = self.commands.parse()?;
        let mut options = Options::new();
        if let Some(size) = self.chain {
            options = options.with_chaining(size);
        }
        if let Some(class) = self.get_response_class {
            options = options.with_get_response_class(Class(class));
        }
        let mut card = global.raw_card().await?;
        if !self.raw {
            card = Box::new(WholeResponses::with_options(card, options));
        }
        send(&mut card, &commands, global).await
    }
}

/// Commands as arguments. They are secrets, since they may hold a PIN.
#[derive(Debug, clap::Args)]
pub(super) struct Commands {
    /// One command in each argument, or @FILE; put quotes around hex that has spaces
    #[arg(value_name = "HEX", required = true)]
    commands: Vec<SecretArg>,
}

impl Commands {
    pub(super) fn parse(&self) -> Result<Vec<Command>> {
        let parse = |(number, argument): (usize, &SecretArg)| {
            let subject = format!("command {number}");
            let command = Command::parse(&argument.bytes(&subject)?);
            command.map_err(|error| Failure::input(error).context(subject))
        };
        (1..).zip(&self.commands).map(parse).collect()
    }
}

/// Sends each command and prints its response. If the link fails, those before it are printed.
pub(super) async fn send(
    card: &mut impl Transport,
    commands: &[Command],
    global: &Global,
) -> Result {
    let mut answered = Vec::new();
    let mut result = Ok(());
    for (index, command) in commands.iter().enumerate() {
        match card.exchange(command).await {
            Ok(response) if global.json => answered.push(to_json(command, &response)),
            Ok(response) => output::line(response),
            Err(error) => {
                let failure = Failure::from(error).context(format_args!("command {}", index + 1));
                result = Err(if index > 0 { failure.after_sending() } else { failure });
                break;
            }
        }
    }
    if global.json {
        output::json(&answered.into());
    }
    result
}

pub(super) fn to_json(command: &Command, response: &Response) -> Value {
    json!({
        "command": command.to_string(),
        "data": Hex(response.data()).to_string(),
        "status": response.status().to_string(),
        "meaning": response.status().meaning(),
    })
}
