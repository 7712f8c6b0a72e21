//! `chipwire gp info`.

use chipwire_apdu::hex::Hex;
use chipwire_gp_scp::card_data::{CardData, KeyInfo, Recognition};
use chipwire_gp_scp::{CardManager, Domain, Privileges};
use serde_json::{Map, Value, json};

use super::Connection;
use crate::failure::Result;
use crate::global::Global;
use crate::output;

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// Ask inside a secure channel, for a card that tells nothing outside one
    #[arg(long)]
    authenticate: bool,
}

impl Args {
    pub(super) async fn run(self, card: &mut Connection<'_>, global: &Global) -> Result {
        let (domain, mut data) = if self.authenticate {
            let mut manager = card.manager().await?;
            (manager.session().domain().cloned(), manager.card_data().await?)
        } else {
            let (link, domain) = card.select().await?;
            (domain, CardManager::new(link).card_data().await?)
        };
        data.recognition = data.recognition.or_else(|| domain.as_ref()?.recognition().cloned());
        if global.json {
            output::json(&to_json(domain.as_ref(), &data));
        } else {
            show(domain.as_ref(), &data);
        }
        Ok(())
    }
}

fn hex(bytes: &[u8]) -> String {
    Hex(bytes).to_string()
}

fn to_json(domain: Option<&Domain>, data: &CardData) -> Value {
    let recognition = |found: &Recognition| {
        let protocols = found.protocols.iter();
        let protocols =
            protocols.map(|(scp, i)| json!({ "scp": scp.to_string(), "i": hex(&[*i]) }));
        json!({ "version": found.version, "protocols": protocols.collect::<Value>(), "oids": found.oids })
    };
    let key = |key: &KeyInfo| {
        let parts = key.components.iter();
        let parts =
            parts.map(|part| json!({ "type": part.key_type.to_string(), "length": part.len }));
        json!({ "version": hex(&[key.version]), "id": hex(&[key.id]), "components": parts.collect::<Value>() })
    };
    let names = |privileges: Privileges| privileges.names().collect::<Value>();
    json!({
        "aid": domain.map(|domain| domain.aid().to_string()),
        "max_data": domain.map(Domain::max_data),
        "recognition": data.recognition.as_ref().map(recognition),
        "capabilities": data.capabilities.as_ref().map(|found| json!({
            "protocols": found.protocols.iter().map(|(scp, options)| json!({
                "scp": scp.to_string(),
                "i": options.chunks(1).map(hex).collect::<Value>(),
            })).collect::<Value>(),
            "domain_privileges": found.domain_privileges.map(names),
            "application_privileges": found.application_privileges.map(names),
        })),
        "keys": data.keys.iter().map(key).collect::<Value>(),
        "issuer_number": data.issuer_number.as_deref().map(hex),
        "card_number": data.card_number.as_deref().map(hex),
        "resources": data.resources.map(|found| json!({
            "applications": found.applications,
            "free_persistent": found.free_persistent,
            "free_volatile": found.free_volatile,
        })),
        "cplc": data.cplc.map(|cplc| {
            cplc.fields().map(|(name, value)| (name.to_owned(), hex(value).into())).collect::<Map<_, _>>()
        }),
    })
}

fn show(domain: Option<&Domain>, data: &CardData) {
    if let Some(domain) = domain {
        output::field("Domain", domain.aid());
        output::field("Longest command", format_args!("{} bytes", domain.max_data()));
    }
    if let Some(recognition) = &data.recognition {
        recognition.version.as_ref().inspect(|version| output::field("GlobalPlatform", version));
        for (scp, i) in &recognition.protocols {
            output::field("Secure channel", format_args!("{scp} i={i:02X}"));
        }
    }
    for (scp, options) in data.capabilities.iter().flat_map(|found| &found.protocols) {
        let options: Vec<_> = options.chunks(1).map(hex).collect();
        output::field("Capable of", format_args!("{scp} i={}", options.join(", ")));
    }
    for KeyInfo { version, id, components, .. } in &data.keys {
        let parts = components.iter().map(|part| format!("{} ({})", part.key_type, part.len));
        let parts = parts.collect::<Vec<_>>().join(", ");
        output::field("Key", format_args!("version {version:02X}, id {id:02X}: {parts}"));
    }
    data.issuer_number.as_ref().inspect(|number| output::field("Issuer number", Hex(number)));
    data.card_number.as_ref().inspect(|number| output::field("Card number", Hex(number)));
    if let Some(found) = data.resources {
        let (persistent, volatile) = (found.free_persistent, found.free_volatile);
        output::field("Free memory", format_args!("{persistent} persistent, {volatile} volatile"));
    }
    if let Some(cplc) = &data.cplc {
        output::line("CPLC");
        cplc.fields()
            .for_each(|(name, value)| output::line(format_args!("  {name:<18} {}", Hex(value))));
    }
}
