//! `chipwire terminal`.

use std::path::PathBuf;

use chipwire_crypto::Pin;
use chipwire_terminal::{Application, Error, Field, Format, KeyCardKind, Layout, Scheme};
use chipwire_terminal::{Terminal, UserCard};
use serde_json::{Map, Value, json};

use super::issue::{open_scheme, pin, sent};
use crate::failure::{Failure, Result};
use crate::global::{Card, Global};
use crate::output;
use crate::reader::Reader;
use crate::secret::SecretArg;

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// The scheme file
    #[arg(long, global = true, value_name = "FILE", env = "CHIPWIRE_SCHEME")]
    scheme: Option<PathBuf>,

    /// The second reader. The device card may be in this one or in that of --reader
    #[arg(long, global = true, value_name = "READER", env = "CHIPWIRE_DEVICE_CARD")]
    device_card: Option<Reader>,

    /// The device card's PIN
    #[arg(long, global = true, value_name = "DIGITS")]
    #[arg(env = "CHIPWIRE_DEVICE_PIN", hide_env_values = true)]
    device_pin: Option<SecretArg>,

    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, clap::Subcommand)]
enum Command {
    /// Check that the card is genuine, and print its number and fields
    Show {
        /// The fields to print; by default, all that the device card may read
        fields: Vec<String>,
        /// The record, counted from 1, for fields of records
        #[arg(long, value_name = "N")]
        in_record: Option<usize>,
    },
    /// Write fields
    Set {
        /// The fields and their values
        #[arg(required = true, value_name = "FIELD=VALUE")]
        values: Vec<String>,
        /// The record, counted from 1, for fields of records
        #[arg(long, value_name = "N")]
        in_record: Option<usize>,
    },
    /// Read any part of a file or record
    Read(Place),
    /// Write any part of a file or record
    Write {
        #[command(flatten)]
        place: Place,
        /// What to write, in --format
        value: String,
    },
    /// Verify the cardholder's PIN
    VerifyPin(CurrentPin),
    /// Change the cardholder's PIN
    ChangePin {
        #[command(flatten)]
        old: CurrentPin,
        #[command(flatten)]
        new: NewPin,
    },
    /// Replace a forgotten or locked PIN
    ReloadPin {
        /// The PIN that the card was issued with
        #[arg(long, value_name = "DIGITS", env = "CHIPWIRE_INITIAL_PIN", hide_env_values = true)]
        initial_pin: SecretArg,
        #[command(flatten)]
        new: NewPin,
    },
}

#[derive(Debug, clap::Args)]
struct CurrentPin {
    /// The cardholder's PIN
    #[arg(long, value_name = "DIGITS", env = "CHIPWIRE_CARDHOLDER_PIN", hide_env_values = true)]
    pin: SecretArg,
}

#[derive(Debug, clap::Args)]
struct NewPin {
    /// The PIN to set
    #[arg(long, value_name = "DIGITS", env = "CHIPWIRE_NEW_PIN", hide_env_values = true)]
    new_pin: SecretArg,
}

#[derive(Debug, clap::Args)]
struct Place {
    /// The application's name or AID
    application: String,
    /// The file, counted from 1
    file: u16,
    /// Where to start, in bytes
    #[arg(long, default_value_t = 0)]
    offset: usize,
    /// How many bytes; by default up to the end, or as many as the hex to write has
    #[arg(long)]
    length: Option<usize>,
    /// How the value is stored: text, bcd, binary or hex
    #[arg(long, default_value = "hex")]
    format: Format,
    /// The record, counted from 1
    #[arg(long, value_name = "N", requires = "record_length")]
    in_record: Option<usize>,
    /// The length of the file's records
    #[arg(long, value_name = "BYTES", requires = "in_record")]
    record_length: Option<usize>,
}

/// A command whose arguments are checked.
enum Job {
    /// With `all`, fields that the device card may not read are left out.
    Show {
        fields: Vec<Field>,
        all: bool,
    },
    Set(Vec<(Field, String)>),
    Read(Application, u16, Layout),
    Write(Application, u16, Layout, String),
    VerifyPin(Pin),
    ChangePin(Pin, Pin),
    ReloadPin(Pin, Pin),
}

impl Args {
    pub(crate) async fn run(self, global: &Global) -> Result {
        let scheme = open_scheme(self.scheme.as_deref())?;
        let job = self.command.check(&scheme)?;
        let (Some(reader), Some(device_pin)) = (&self.device_card, &self.device_pin) else {
            return Err(Failure::input("a terminal needs --device-card and --device-pin"));
        };
        let device_pin = pin(device_pin, "--device-pin")?;

        let (one, other) = (global.other_card(reader, "device").await?, global.card().await?);
        let served = async {
            let (device, user) = KeyCardKind::Device.locate(one, other).await?;
            let mut terminal = Terminal::open(device, device_pin, scheme).await?;
            let mut card = terminal.authenticate(user).await?;
            Ok::<_, Error>((card.number(), job.run(&mut card).await?))
        };
        let (number, report) = served.await.map_err(sent)?;

        match report {
            Report::Fields(fields) if global.json => {
                output::json(&json!({ "number": number.to_string(), "fields": fields }));
            }
            Report::Fields(fields) => {
                output::field("number", number);
                for (name, value) in &fields {
                    output::field(name, value.as_str().unwrap_or_default());
                }
            }
            Report::Value(value) if global.json => {
                output::json(&json!({ "number": number.to_string(), "value": value }));
            }
            Report::Value(value) => output::line(value),
            Report::Done(result) if global.json => {
                output::json(&json!({ "number": number.to_string(), "result": result }));
            }
            Report::Done(result) => output::line(format_args!("Card {number}: {result}")),
        }
        Ok(())
    }
}

enum Report {
    Fields(Map<String, Value>),
    Value(String),
    Done(&'static str),
}

impl Command {
    fn check(self, scheme: &Scheme) -> Result<Job> {
        Ok(match self {
            Self::Show { fields, in_record } => {
                let all = fields.is_empty();
                let suits = |field: &&Field| field.record_len().is_some() == in_record.is_some();
                let usual = scheme.fields().iter().filter(suits).filter(|_| all).map(Field::name);
                let names = usual.chain(fields.iter().map(String::as_str));
                let fields = names.map(|name| field(scheme, name, in_record));
                Job::Show { fields: fields.collect::<Result<_>>()?, all }
            }
            Self::Set { values, in_record } => {
                let values = values.iter().map(|pair| {
                    let pair = pair.split_once('=');
                    let (name, value) =
                        pair.ok_or_else(|| Failure::input("expected FIELD=VALUE"))?;
                    let field = field(scheme, name, in_record)?;
                    field.layout().encode(value).map_err(|why| Failure::from(why).context(name))?;
                    Ok((field, value.to_owned()))
                });
                Job::Set(values.collect::<Result<_>>()?)
            }
            Self::Read(place) => {
                let (application, layout) = place.resolve(scheme, None)?;
                Job::Read(application, place.file, layout)
            }
            Self::Write { place, value } => {
                let length = match place.format {
                    Format::Hex => Some(crate::parse::bytes(&value).map_err(Failure::input)?.len()),
                    _ if place.length.is_some() => None,
                    _ => return Err(Failure::input("give the field's size with --length")),
                };
                let (application, layout) = place.resolve(scheme, length)?;
                layout.encode(&value)?;
                Job::Write(application, place.file, layout, value)
            }
            Self::VerifyPin(current) => Job::VerifyPin(pin(&current.pin, "--pin")?),
            Self::ChangePin { old, new } => {
                Job::ChangePin(pin(&old.pin, "--pin")?, pin(&new.new_pin, "--new-pin")?)
            }
            Self::ReloadPin { initial_pin, new } => {
                Job::ReloadPin(pin(&initial_pin, "--initial-pin")?, pin(&new.new_pin, "--new-pin")?)
            }
        })
    }
}

fn field(scheme: &Scheme, name: &str, record: Option<usize>) -> Result<Field> {
    let field = scheme.field(name)?;
    match record {
        Some(number) => Ok(field.in_record(number)?),
        None if field.record_len().is_none() => Ok(field.clone()),
        None => Err(Failure::input(format_args!("{name} is in every record; add --in-record"))),
    }
}

impl Place {
    fn resolve(&self, scheme: &Scheme, length: Option<usize>) -> Result<(Application, Layout)> {
        let application = scheme.application(&self.application)?;
        let end = self.record_length.unwrap_or(application.file_len(self.file)?);
        let length = self.length.or(length).unwrap_or(end.saturating_sub(self.offset));
        let mut layout = Layout::new(self.offset, length, self.format);
        match self.in_record {
            Some(number) => {
                layout = layout.in_record(number, end)?;
                application.check_range(self.file, 0, number.saturating_mul(end))?;
            }
            None => application.check_range(self.file, self.offset, length)?,
        }
        Ok((application.clone(), layout))
    }
}

impl Job {
    async fn run(self, card: &mut UserCard<'_, Card, Card>) -> Result<Report, Error> {
        match self {
            Self::Show { fields, all } => {
                let mut values = Map::new();
                for field in fields {
                    match card.read(&field).await {
                        Err(error @ (Error::NoDeviceKey(_) | Error::NotInFormat)) if all => {
                            output::warn(format_args!("{} is left out: {error}", field.name()));
                        }
                        value => drop(values.insert(field.name().to_owned(), value?.into())),
                    }
                }
                Ok(Report::Fields(values))
            }
            Self::Set(values) => {
                // A key that the device card lacks must stop the first field, and not the last.
                for (field, _) in values.iter().skip(1) {
                    card.open_to_write(field.application(), field.file()).await?;
                }
                for (field, value) in &values {
                    card.write(field, value).await?;
                }
                Ok(Report::Done("written"))
            }
            Self::Read(application, id, layout) => {
                let mut file = card.open_to_read(&application, id).await?;
                file.read_field(layout).await.map(Report::Value)
            }
            Self::Write(application, id, layout, value) => {
                let mut file = card.open_to_write(&application, id).await?;
                file.write_field(layout, &value).await.map(|()| Report::Done("written"))
            }
            Self::VerifyPin(pin) => {
                card.verify_pin(&pin).await.map(|()| Report::Done("PIN verified"))
            }
            Self::ChangePin(old, new) => {
                card.change_pin(&old, &new).await.map(|()| Report::Done("PIN changed"))
            }
            Self::ReloadPin(initial, new) => {
                card.reload_pin(&initial, &new).await.map(|()| Report::Done("PIN reloaded"))
            }
        }
    }
}
