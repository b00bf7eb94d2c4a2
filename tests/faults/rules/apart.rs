//! The rule that apps are apart, at each call, write, token and event.
//!
//! A sweep works for all apps, so its writes cannot be held to one. The other rules judge them: each
//! goes by the installation's own notices, tokens and settings, and takes no excuse from another's.

use serde_json::Value;
use shoplatch_tests::{Call, Published};

use crate::{
    calls::{host_of, text, whole_text},
    installation::InstallationId,
    ledger::Ledger,
    process::Process,
    report::Rule,
    table::{NewEvent, Write},
};

/// Gives the installation that a call to a shop is made for, by its client id or its token. The
/// call must have those of one app on that shop, and of no other.
pub(crate) fn identify_call(ledger: &mut Ledger, call: &Call, sender: &Process) -> InstallationId {
    let (host, sent) = (host_of(call), whole_text(call));
    let on_shop = ledger.installations_on(host);
    let mut named = on_shop.clone();
    named.retain(|id| has_credentials_of(ledger, id, &sent));
    if let [id] = &named[..] {
        check_sender(ledger, sender, id, "called the shop as");
        return id.clone();
    }
    let how = format!("{sender} called {host} with the credentials of {named:?}");
    ledger.broken(Rule::Apart, how);
    on_shop.first().expect("a shop of this seed").clone()
}

/// The table has taken a write.
pub(crate) fn on_write(ledger: &mut Ledger, write: &Write, writer: &Process) {
    for id in &write.installations {
        check_sender(ledger, writer, id, "wrote to");
    }
    for event in &write.events {
        if !is_named_in(ledger, &event.installation, &event.detail) {
            let NewEvent { detail_type, .. } = event;
            let (id, app) = (&event.installation, &event.detail["app"]);
            let how = format!("a {detail_type} of {id} was stored as one of {app}");
            ledger.broken(Rule::Apart, how);
        }
    }
}

/// The API has answered a request for the token of `id` with `reply`.
pub(crate) fn on_token_given(ledger: &mut Ledger, id: &InstallationId, reply: &Value) {
    let mut tokens = ledger.tokens.iter();
    let foreign =
        tokens.find(|it| it.installation != *id && reply["access_token"] == it.access_token);
    if let Some(token) = foreign {
        let how = format!("{id} got the token of {}", token.installation);
        ledger.broken(Rule::Apart, how);
    }
    if !is_named_in(ledger, id, reply) {
        let how = format!("the token of {id} came as one of {}", reply["app"]);
        ledger.broken(Rule::Apart, how);
    }
}

/// Each event on the bus names the installation that it was stored for.
pub(crate) fn check_published(ledger: &mut Ledger, published: &[Published]) {
    for Published { detail, .. } in published {
        let is_stored_so = ledger.events.iter().any(|event| {
            detail["id"] == event.stored.id
                && is_named_in(ledger, &event.stored.installation, detail)
        });
        if !is_stored_so {
            let id = InstallationId::new(text(&detail["app"]), text(&detail["shop"]));
            let how = format!("an event was published for {id}, and not stored for it");
            ledger.broken(Rule::Apart, how);
        }
    }
}

/// A request to one app does nothing for another.
fn check_sender(ledger: &mut Ledger, sender: &Process, id: &InstallationId, did: &str) {
    if let Some(app) = &sender.app
        && *app != id.app
    {
        let how = format!("{sender} serves {app}, and {did} {id}");
        ledger.broken(Rule::Apart, how);
    }
}

fn has_credentials_of(ledger: &Ledger, id: &InstallationId, sent: &str) -> bool {
    if sent.contains(&ledger.installations[id].client_id) {
        return true;
    }
    for token in ledger.tokens.iter().filter(|it| it.installation == *id) {
        let mut secrets = token.refresh_token.iter().chain([&token.access_token]);
        if secrets.any(|secret| sent.contains(secret)) {
            return true;
        }
    }
    false
}

/// Whether a reply, or an event's detail, has the installation's app, platform and shop.
fn is_named_in(ledger: &Ledger, id: &InstallationId, fields: &Value) -> bool {
    let platform = ledger.installations[id].shop.platform();
    fields["app"] == id.app && fields["platform"] == platform.name() && fields["shop"] == id.host
}
