//! The readers against generated files, sound and damaged. The seed is fixed.

use std::io::{self, Cursor, Read};

use jiff::Timestamp;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::{Config, RngSeed};
use serde_json::{Value, json};

use super::plan::{self, Action};
use crate::names::AppArg;

/// A session, with a column of no interest that may hold anything.
#[derive(Clone, Debug)]
struct Session {
    token: String,
    expires: Option<i64>,
    name: String,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Format {
    Csv(u8),
    Lines,
    Array,
    Pretty,
    Scan,
    /// Property pairs, one session to a line.
    Pairs,
    PrettyPairs,
    /// The same lines, each as a JSON string.
    QuotedPairs,
}

const FORMATS: [Format; 10] = {
    use Format::*;
    [
        Csv(b','),
        Csv(b';'),
        Csv(b'\t'),
        Lines,
        Array,
        Pretty,
        Scan,
        Pairs,
        PrettyPairs,
        QuotedPairs,
    ]
};

fn sessions(name: &'static str) -> impl Strategy<Value = Vec<Session>> {
    let expires = proptest::option::of(1_500_000_000..4_000_000_000_i64);
    let session = ("shpat_[0-9a-f]{16}", expires, name);
    vec(
        session.prop_map(|(token, expires, name)| Session {
            token,
            expires,
            name,
        }),
        1..8,
    )
}

const ANY_NAME: &str = "[a-z é商,;|\t\n\"\\\\{}\\[\\]:]{0,12}";

fn shop(row: usize) -> String {
    format!("shop{row}.myshopify.com")
}

/// Written by other people's writers, so that the readers do not merely agree with themselves.
fn write(sessions: &[Session], format: Format) -> String {
    let rows = sessions.iter().enumerate().map(|(row, Session { token, expires, name })| match format {
        Format::Scan => json!({
            "shop": {"S": shop(row)}, "firstName": {"S": name}, "accessToken": {"S": token}, "refreshToken": {"S": "r"},
            "expires": expires.map_or(json!({"NULL": true}), |time| json!({"N": time.to_string()})),
        }),
        _ => json!({"shop": shop(row), "firstName": name, "accessToken": token, "refreshToken": "r", "expires": expires}),
    });
    let pairs = |row: Value| json!(Vec::from_iter(row.as_object().unwrap()));
    match format {
        Format::Pairs => rows.map(|row| format!("{}\n", pairs(row))).collect(),
        Format::PrettyPairs => format!("{:#}", Value::from_iter(rows.map(pairs))),
        Format::QuotedPairs => rows
            .map(|row| format!("{}\n", json!(pairs(row).to_string())))
            .collect(),
        Format::Lines => rows.map(|row| format!("{row}\n")).collect(),
        Format::Array => Value::from_iter(rows).to_string(),
        Format::Pretty => format!("{:#}", Value::from_iter(rows)),
        Format::Scan => {
            format!(
                "{:#}",
                json!({"Count": 1, "Items": Value::from_iter(rows), "ScannedCount": 1})
            )
        }
        Format::Csv(delimiter) => {
            let header = [
                "shop",
                "firstName",
                "accessToken",
                "refreshToken",
                "expires",
            ];
            let mut csv = csv::WriterBuilder::new()
                .delimiter(delimiter)
                .from_writer(Vec::new());
            csv.write_record(header).unwrap();
            rows.for_each(|row| {
                csv.write_record(header.map(|key| crate::output::cell(&row[key])))
                    .unwrap()
            });
            String::from_utf8(csv.into_inner().unwrap()).unwrap()
        }
    }
}

fn encode(text: &str, encoding: &str) -> Vec<u8> {
    let marked = format!("\u{feff}{text}");
    match encoding {
        "bom" => marked.into(),
        "utf-16le" => marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        "utf-16be" => marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        "unmarked utf-16" => text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        _ => text.into(),
    }
}

/// Gives a few bytes at a time, as a pipe may.
struct Trickle(Cursor<Vec<u8>>, usize);

impl Read for Trickle {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let most = buffer.len().min(self.1);
        self.0.read(&mut buffer[..most])
    }
}

type Stored = (String, Value, Value);

/// What would be stored, and all that would be said.
fn read(bytes: impl Read + Send + 'static) -> (Vec<Stored>, Vec<String>) {
    let (mut stored, mut said) = (Vec::new(), Vec::new());
    match plan::steps(bytes, AppArg::default(), Vec::new(), Timestamp::UNIX_EPOCH) {
        Err(error) => said.push(error.to_string()),
        Ok(steps) => {
            for step in steps.map(Result::unwrap) {
                said.extend(step.warnings);
                match step.action {
                    Action::Store(body) => stored.push((
                        step.shop.unwrap().to_string(),
                        body["access_token"].clone(),
                        body["expires_at"].clone(),
                    )),
                    Action::Skip(reason) | Action::Refuse(reason) => said.push(reason),
                }
            }
        }
    }
    (stored, said)
}

fn expected(sessions: &[Session]) -> Vec<Stored> {
    let time = |seconds| Timestamp::from_second(seconds).unwrap();
    let rows = sessions.iter().enumerate();
    rows.map(|(row, session)| {
        (
            shop(row),
            json!(session.token),
            json!(session.expires.map(time)),
        )
    })
    .collect()
}

/// Bytes that mean something to one of the readers, and some that mean nothing.
fn noise() -> impl Strategy<Value = Vec<u8>> {
    vec(
        prop_oneof![4 => select(b"{}[]\",:;\\\n\r\t ".as_slice()), 1 => any::<u8>()],
        0..6,
    )
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(2027), failure_persistence: None, ..Config::default() })]

    #[test]
    fn every_way_to_save_a_table_reads_alike(
        sessions in sessions(ANY_NAME),
        format in select(FORMATS.as_slice()),
        line_end in select(["\n", "\r\n", "\r"].as_slice()),
        encoding in select(["utf-8", "bom", "utf-16le", "utf-16be", "unmarked utf-16"].as_slice()),
        at_a_time in 1..40_usize,
    ) {
        let bytes = encode(&write(&sessions, format).replace('\n', line_end), encoding);
        prop_assert_eq!(read(Trickle(Cursor::new(bytes), at_a_time)), (expected(&sessions), vec![]));
    }

    #[test]
    fn a_damaged_line_costs_no_other(
        sessions in sessions("[a-z ]{0,8}"),
        format in select([Format::Csv(b','), Format::Lines, Format::Pairs].as_slice()),
        (row, place, cut) in any::<(Index, Index, bool)>(),
        damage in "[\\[\\]{}\",:;\\\\ a-z]{0,4}",
    ) {
        let row = row.index(sessions.len());
        let mut lines: Vec<_> = write(&sessions, format).lines().map(String::from).collect();
        let line = &mut lines[row + usize::from(format == Format::Csv(b','))];
        // Past the first bytes, which tell the format.
        let mark = if format == Format::Pairs { 2 } else { 1 };
        let place = mark + place.index(line.len() + 1 - mark);
        line.replace_range(place..if cut { line.len() } else { place }, &damage);

        let (stored, _) = read(Cursor::new(lines.join("\n")));
        let mut others = expected(&sessions);
        others.remove(row);
        prop_assert!(others.iter().all(|other| stored.contains(other)), "{lines:#?} gave {stored:?}");
    }

    #[test]
    fn no_damage_makes_a_reader_panic_or_tell_a_token(
        sessions in sessions(ANY_NAME),
        format in select(FORMATS.as_slice()),
        edits in vec((any::<Index>(), 0..20_usize, noise()), 1..6),
    ) {
        let mut bytes = write(&sessions, format).into_bytes();
        for (place, length, noise) in edits {
            let place = place.index(bytes.len() + 1);
            bytes.splice(place..bytes.len().min(place + length), noise);
        }
        let (_, said) = read(Cursor::new(bytes));
        prop_assert!(!said.concat().contains("shpat_"), "{said:?}");
    }

    #[test]
    fn a_json_file_cut_short_never_passes_as_whole(
        sessions in sessions(ANY_NAME),
        format in select([Format::Array, Format::Pretty, Format::Scan, Format::PrettyPairs].as_slice()),
        place: Index,
    ) {
        let mut bytes = write(&sessions, format).into_bytes();
        bytes.truncate(place.index(bytes.len()));
        let (stored, said) = read(Cursor::new(bytes));
        prop_assert!(expected(&sessions).starts_with(&stored) && !said.is_empty(), "{stored:?}");
    }

    #[test]
    fn noise_stores_nothing(noise in vec(noise(), 0..60)) {
        prop_assert_eq!(read(Cursor::new(noise.concat())).0, vec![]);
    }

    #[test]
    fn no_text_makes_the_time_parser_panic(text in "[0-9]{0,14}[-/:.,+eETZ 0-9商]{0,16}") {
        if let Ok(time) = crate::time::parse(&text) {
            prop_assert!((0..32_503_680_000).contains(&time.as_second()), "{time}");
        }
    }
}

#[test]
fn a_row_without_end_is_refused_and_the_next_is_read() {
    for (beginning, rest) in [
        (
            "shop,accessToken\na.myshopify.com,\"",
            "\nb.myshopify.com,t\n",
        ),
        (
            "{\"shop\":\"",
            "\n{\"shop\":\"b.myshopify.com\",\"accessToken\":\"t\"}",
        ),
    ] {
        let file = beginning
            .as_bytes()
            .chain(io::repeat(b'x').take(200_000))
            .chain(rest.as_bytes());
        let stored = vec![("b.myshopify.com".to_owned(), json!("t"), Value::Null)];
        assert_eq!(
            read(file),
            (stored, vec!["the row is longer than 64 KiB".to_owned()])
        );
    }
}
