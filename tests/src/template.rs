//! What `template.yaml` says. Tags are dropped, so `!Ref Table` reads as `Table`.

use std::{collections::BTreeSet, sync::LazyLock, time::Duration};

use yaml_rust2::{Yaml, YamlLoader};

pub static TEMPLATE: LazyLock<Yaml> = LazyLock::new(|| {
    YamlLoader::load_from_str(include_str!("../../template.yaml"))
        .expect("the template is YAML")
        .remove(0)
});

pub static FUNCTIONS: LazyLock<Vec<Function>> = LazyLock::new(|| {
    let resources = entries(&TEMPLATE["Resources"]).map(|(_, resource)| resource);
    resources
        .filter(|resource| text(&resource["Type"]) == "AWS::Serverless::Function")
        .map(Function::read)
        .collect()
});

#[derive(Debug)]
pub struct Function {
    /// The binary's name without `shoplatch-`.
    pub name: &'static str,
    pub timeout: Duration,
    /// Each a method and a path.
    pub routes: Vec<(&'static str, &'static str)>,
    /// Each a name and what it refers to, with the parameters at their defaults.
    pub variables: Vec<(&'static str, &'static str)>,
    /// Each an action and a resource.
    pub allowed: BTreeSet<(&'static str, &'static str)>,
}

impl Function {
    pub fn named(name: &str) -> &'static Self {
        FUNCTIONS
            .iter()
            .find(|function| function.name == name)
            .expect("the template has this function")
    }

    /// As the gateway chooses: a route without a greedy part goes first.
    pub fn serving(method: &str, path: &str) -> Option<&'static Self> {
        let routes = FUNCTIONS
            .iter()
            .flat_map(|function| function.routes.iter().map(move |route| (function, route)));
        let matching = routes.filter(|(_, (verb, pattern))| {
            ["ANY", method].contains(verb) && matches(pattern, path)
        });
        matching
            .min_by_key(|(_, (_, pattern))| pattern.contains('+'))
            .map(|(function, _)| function)
    }

    fn read(resource: &'static Yaml) -> Self {
        let properties = &resource["Properties"];
        let events = entries(&properties["Events"])
            .map(|(_, event)| event)
            .filter(|event| text(&event["Type"]) == "HttpApi");
        let variables = [&TEMPLATE["Globals"]["Function"], properties]
            .into_iter()
            .flat_map(|it| entries(&it["Environment"]["Variables"]));
        // The one condition in use, `HasPublicUrl`, is false by default.
        let variables = variables
            .map(|(name, value)| (name, text(if value.is_array() { &value[2] } else { value })));
        let role = &TEMPLATE["Resources"][text(&properties["Role"]).trim_end_matches(".Arn")];
        let statements = list(&role["Properties"]["Policies"])
            .flat_map(|policy| list(&policy["PolicyDocument"]["Statement"]));
        let allowed = statements.flat_map(|it| {
            list(&it["Action"])
                .flat_map(|action| list(&it["Resource"]).map(|on| (text(action), text(on))))
        });
        Self {
            name: text(&resource["Metadata"]["BuildProperties"]["Binary"])
                .trim_start_matches("shoplatch-"),
            timeout: Duration::from_secs(
                properties["Timeout"]
                    .as_i64()
                    .expect("a time-out")
                    .unsigned_abs(),
            ),
            routes: events
                .map(|event| {
                    (
                        text(&event["Properties"]["Method"]),
                        text(&event["Properties"]["Path"]),
                    )
                })
                .collect(),
            variables: variables
                .filter(|(_, value)| *value != "AWS::NoValue")
                .collect(),
            allowed: allowed.collect(),
        }
    }
}

pub fn text(value: &Yaml) -> &str {
    value
        .as_str()
        .unwrap_or_else(|| panic!("{value:?} is not text"))
}

pub fn list(value: &Yaml) -> impl Iterator<Item = &Yaml> {
    value.as_vec().into_iter().flatten()
}

fn entries(value: &Yaml) -> impl Iterator<Item = (&str, &Yaml)> {
    value
        .as_hash()
        .into_iter()
        .flatten()
        .map(|(key, value)| (text(key), value))
}

fn matches(pattern: &str, path: &str) -> bool {
    let mut segments = path.split('/');
    for part in pattern.split('/') {
        match segments.next() {
            Some(_) if part.ends_with("+}") => return true,
            Some(segment) if part == segment || part.starts_with('{') => {}
            _ => return false,
        }
    }
    segments.next().is_none()
}
