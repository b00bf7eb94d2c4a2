//! The table as an onlooker sees it: what a write is about, and what a shop's item holds.

use std::collections::BTreeSet;

use serde_json::{Value, json};
use shoplatch_tests::{Cloud, Service};

use crate::{
    calls::{json_of, text},
    installation::InstallationId,
};

/// A write that was sent to the table.
#[derive(Default)]
pub(crate) struct Write {
    /// What it is about, without any random id.
    pub label: String,
    /// Those that any of its items belongs to.
    pub installations: BTreeSet<InstallationId>,
    /// The shop whose own item it puts or deletes.
    pub shop: Option<ShopKey>,
    pub events: Vec<NewEvent>,
    /// The installation and the id of the event that it deletes.
    pub deleted_event: Option<(InstallationId, String)>,
}

pub(crate) struct ShopKey {
    pub installation: InstallationId,
    partition: String,
}

#[derive(Clone)]
pub(crate) struct NewEvent {
    pub id: String,
    pub installation: InstallationId,
    pub detail_type: String,
    pub detail: Value,
    /// In Unix milliseconds, by its writer's clock.
    pub stored_at: i64,
}

/// What the rules need of a shop's item. The default is that of a shop without one.
#[derive(Default, PartialEq)]
pub(crate) struct ShopItem {
    /// Empty for a shop that is not known.
    pub status: String,
    /// Its tokens, which cannot be read from outside.
    pub sealed: Option<Value>,
    /// Changes with every write.
    attempt: String,
}

impl Write {
    pub(crate) fn read(action: &str, request: &Value) -> Self {
        let mut items = vec![&request["Item"], &request["Key"]];
        for member in request["TransactItems"].as_array().into_iter().flatten() {
            items.push(&member["Put"]["Item"]);
        }
        let mut write = Self::default();
        for item in items.into_iter().filter(|item| item.is_object()) {
            write.add(action, item);
        }
        write
    }

    fn add(&mut self, action: &str, item: &Value) {
        let field = |name| text(&item[name]["S"]);
        let mut parts = field("pk").split('#');
        let [kind, app, host] = [(); 3].map(|()| parts.next().unwrap_or_default());
        let installation = InstallationId::new(app, host);
        if matches!(kind, "shop" | "events") {
            self.installations.insert(installation.clone());
        }
        let label = match (kind, field("sk")) {
            ("shop", "shop") => {
                let label = format!("{installation} {}", field("status"));
                let partition = field("pk").to_owned();
                self.shop = Some(ShopKey {
                    installation,
                    partition,
                });
                label
            }
            ("shop", other) => format!("{installation} {other}"),
            ("events", id) if field("kind") == "event" => {
                self.events.push(NewEvent {
                    id: id.to_owned(),
                    installation,
                    detail_type: field("detail_type").to_owned(),
                    detail: serde_json::from_str(field("detail")).expect("a detail is JSON"),
                    stored_at: number(&item["stored_at"]),
                });
                field("detail_type").to_owned()
            }
            ("events", id) if action == "DeleteItem" => {
                self.deleted_event = Some((installation, id.to_owned()));
                kind.to_owned()
            }
            _ => kind.to_owned(),
        };
        self.label += &format!("[{label}]");
    }
}

impl ShopKey {
    pub(crate) fn load(&self, cloud: &Cloud) -> ShopItem {
        let key = json!({"pk": {"S": self.partition}, "sk": {"S": "shop"}});
        let request = json!({"TableName": "Table", "Key": key}).to_string();
        let reply = cloud.answer(Service::Table, "GetItem", request.as_bytes());
        let item = &json_of(&reply)["Item"];
        ShopItem {
            status: text(&item["status"]["S"]).to_owned(),
            sealed: find_sealed(item).cloned(),
            attempt: text(&item["attempt"]["S"]).to_owned(),
        }
    }
}

/// The first sealed value in an item, however deep.
pub(crate) fn find_sealed(item: &Value) -> Option<&Value> {
    let fields = item.as_object()?;
    fields
        .get("sealed")
        .or_else(|| fields.values().find_map(find_sealed))
}

/// An attribute of the type `N`.
pub(crate) fn number(attribute: &Value) -> i64 {
    text(&attribute["N"]).parse().expect("a number")
}
