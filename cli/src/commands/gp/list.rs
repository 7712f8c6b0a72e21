//! `chipwire gp list`.

use chipwire_gp_scp::Entry;
use serde_json::{Value, json};

use super::Connection;
use crate::failure::Result;
use crate::global::Global;
use crate::output;

pub(super) async fn run(card: &mut Connection<'_>, global: &Global) -> Result {
    let registry = card.manager().await?.list().await?;
    registry.warnings.iter().for_each(output::warn);
    if global.json {
        output::json(&registry.entries.iter().map(to_json).collect());
    } else {
        registry.entries.iter().for_each(show);
    }
    Ok(())
}

fn to_json(entry: &Entry) -> Value {
    json!({
        "aid": entry.aid.to_string(),
        "kind": entry.kind.to_string(),
        "life_cycle": entry.life_cycle.name(entry.kind),
        "life_cycle_code": format!("{:02X}", entry.life_cycle.0),
        "privileges": entry.privileges.names().collect::<Value>(),
        "package": entry.package.map(|aid| aid.to_string()),
        "version": entry.version.map(|version| version.to_string()),
        "modules": entry.modules.iter().map(ToString::to_string).collect::<Value>(),
        "domain": entry.domain.map(|aid| aid.to_string()),
    })
}

fn show(entry: &Entry) {
    output::line(entry);
    let privileges = entry.privileges.names().collect::<Vec<_>>().join(", ");
    let details = [
        ("privileges", Some(privileges).filter(|names| !names.is_empty())),
        ("package", entry.package.map(|aid| aid.to_string())),
        ("version", entry.version.map(|version| version.to_string())),
        ("domain", entry.domain.filter(|&aid| aid != entry.aid).map(|aid| aid.to_string())),
    ];
    let modules = entry.modules.iter().map(|aid| ("applet", Some(aid.to_string())));
    for (label, value) in details.into_iter().chain(modules) {
        value.inspect(|value| output::line(format_args!("  {label:<13} {value}")));
    }
}
