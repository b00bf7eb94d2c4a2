//! Which of a platform's apps a request comes from. Whether it may is for the dialect to judge.

use crate::platform::Platform;
use crate::wire::{Call, text, values};
use crate::world::{Key, State};

/// The parameters that hold a client id.
const ID_NAMES: [&str; 4] = ["client_id", "app_id", "api_key", "appKey"];

/// The name of the app whose client id or token the call has. A call with neither goes to the app
/// that is named after the platform, which refuses it.
pub(crate) fn app_of(state: &State, platform: Platform, host: &str, call: &Call) -> String {
    let (ids, tokens) = (client_ids(call), tokens(call));
    for (name, app) in &state.apps[&platform] {
        let has_token = match state.stores.get(&Key::new(platform, host, name)) {
            Some(store) => tokens
                .iter()
                .any(|it| store.access_tokens.contains_key(*it)),
            None => false,
        };
        if has_token || ids.contains(&app.client_id) {
            return name.clone();
        }
    }
    platform.name().to_owned()
}

/// All that may be a client id: in the query, the body, a header, an admin's path or Basic authentication.
fn client_ids(call: &Call) -> Vec<String> {
    let body = call.json();
    let mut ids = Vec::new();
    for name in ID_NAMES {
        ids.extend(call.param(name));
        ids.extend(values(&call.body, name));
        ids.push(text(&body, name).to_owned());
    }
    if let Some((_, rest)) = call.path.split_once("/apps/") {
        ids.extend(rest.split('/').map(str::to_owned));
    }
    ids.extend(call.header("appkey").map(str::to_owned));
    ids.extend(call.basic_auth().map(|(user, _)| user));
    ids
}

/// All that may be an access token. Each platform has its own header for one.
fn tokens(call: &Call) -> Vec<&str> {
    let texts = call.headers.values().filter_map(|it| it.to_str().ok());
    texts.map(|it| it.trim_start_matches("Bearer ")).collect()
}
