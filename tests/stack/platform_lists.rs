//! The places outside the core that list the platforms by hand, held to `Platform::ALL`.

use std::{fs, path::Path};

use serde_json::{Value, json};
use shoplatch_core::Platform;
use shoplatch_simulator::Platform as Simulated;
use yaml_rust2::YamlLoader;

/// What the lists say of a platform.
struct Entry {
    name: &'static str,
    title: &'static str,
    suffix: &'static str,
    /// False for a retired scheme, which has no dashboard or webhooks and is not advertised.
    is_current: bool,
}

/// A file, what it needs for a platform, and whether it has that.
struct Place {
    file: String,
    needs: &'static str,
    is_done: bool,
}

#[test]
fn every_platform_is_listed_everywhere() {
    let mut missing = Vec::new();
    for platform in Platform::ALL {
        let entry = Entry {
            name: platform.name,
            title: platform.title,
            suffix: platform.suffix(),
            is_current: platform.signs_launches(),
        };
        for Place {
            file,
            needs,
            is_done,
        } in places(&entry)
        {
            if !is_done {
                missing.push(format!("{}: {file} needs {needs}", entry.name));
            }
        }
    }
    assert!(missing.is_empty(), "\n{}\n", missing.join("\n"));
}

#[test]
fn a_platform_that_is_listed_nowhere_passes_in_no_place() {
    let entry = Entry {
        name: "newshop",
        title: "NewShop",
        suffix: ".newshop.example",
        is_current: true,
    };
    for Place {
        file,
        needs,
        is_done,
    } in places(&entry)
    {
        assert!(!is_done, "{file} is taken to have {needs}");
    }
}

fn places(entry: &Entry) -> Vec<Place> {
    let Entry {
        name,
        title,
        suffix,
        is_current,
    } = *entry;
    let mut places = Vec::new();
    let mut check = |file: &str, needs, has: &dyn Fn(&str) -> bool| {
        let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(file);
        let is_done = match fs::read_to_string(path) {
            Ok(text) => has(&text),
            Err(_) => false,
        };
        let file = file.to_owned();
        places.push(Place {
            file,
            needs,
            is_done,
        });
    };

    let simulated = Simulated::named(name);
    check(
        "simulator/src/platform.rs",
        "its variant, in ALL, with the same suffix",
        &|_| simulated.map(Simulated::suffix) == Some(suffix),
    );
    for file in ["sandbox/assets/apps.json", "examples/apps.json"] {
        check(file, "a sample app", &|text| parse(text)[name].is_object());
    }
    check("examples/app.ts", "a call to its API", &|text| {
        // The example asks Shopify over GraphQL.
        name == "shopify" || has_key(text, name)
    });

    let schema = "cli/apps.schema.json";
    check(schema, "its entry in properties", &|text| {
        parse(text)["properties"][name].is_object()
    });
    check(schema, "that entry in namedApp's anyOf", &|text| {
        let reference = json!({"$ref": format!("#/properties/{name}")});
        holds(&parse(text)["definitions"]["namedApp"]["anyOf"], &reference)
    });
    check(schema, "its name in the enum of platform", &|text| {
        let app = &parse(text)["definitions"]["app"];
        holds(&app["properties"]["platform"]["enum"], &name.into())
    });

    check(
        "tests/interop/support/merchant.ts",
        "its suffix, for the checks in Node",
        &|text| has_key(text, name) && text.contains(suffix),
    );
    check("events/generate.ts", "its dialect", &|text| {
        has_key(text, name)
    });
    let mut jobs = vec!["install", "callback", "api", "relay"];
    if is_current {
        jobs.push("webhook");
    }
    for job in jobs {
        let file = format!("events/{job}-{name}.json");
        check(
            &file,
            "to be written by `cargo build && npm run samples`",
            &|_| true,
        );
    }

    let page = format!("platforms/{name}.md");
    check(
        &format!("docs/{page}"),
        "to be written, with what is unverified",
        &|_| true,
    );
    check(
        "docs/platforms.md",
        "a column that links to its page",
        &|text| text.contains(&page),
    );
    check("docs/settings.md", "its name", &|text| {
        text.contains(&format!("`{name}`"))
    });
    check(
        "docs/openapi.yaml",
        "its name in the schema Platform",
        &|text| {
            let api = YamlLoader::load_from_str(text).expect("YAML").remove(0);
            let names = &api["components"]["schemas"]["Platform"]["enum"];
            shoplatch_tests::template::list(names).any(|it| it.as_str() == Some(name))
        },
    );
    if !is_current {
        return places;
    }

    for file in ["README.md", "docs/concepts.md"] {
        check(file, "its title among the platforms", &|text| {
            text.contains(title)
        });
    }
    check(
        "template.yaml",
        "outputs with its App URL and redirect URL",
        &|text| {
            let has_output = |job| text.contains(&format!("${{Origin}}/{name}/{job}"));
            has_output("install") && has_output("callback")
        },
    );
    check("tests/stack/main.rs", "its variant in PLATFORMS", &|_| {
        crate::PLATFORMS.iter().any(|it| it.name() == name)
    });
    check(
        "tests/faults/setup.rs",
        "a weight in PLATFORMS",
        &|text| match simulated {
            Some(variant) => text.contains(&format!("(Platform::{variant:?}, ")),
            None => false,
        },
    );
    places
}

fn parse(text: &str) -> Value {
    serde_json::from_str(text).expect("JSON")
}

fn holds(list: &Value, item: &Value) -> bool {
    list.as_array().expect("a list").contains(item)
}

/// Whether a line of TypeScript begins an object's member of this name.
fn has_key(text: &str, name: &str) -> bool {
    let mut keys = text.lines().filter_map(|line| line.split_once(':'));
    keys.any(|(key, _)| key.trim().trim_matches('"') == name)
}
