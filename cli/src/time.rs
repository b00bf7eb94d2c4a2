//! Times as databases export them and people type them. No message here repeats the text: in a
//! damaged row it could be a token.

use jiff::civil::DateTime;
use jiff::fmt::rfc2822;
use jiff::tz::TimeZone;
use jiff::{Span, SpanRelativeTo, Timestamp};

/// ISO 8601 or RFC 2822 text, or Unix seconds or milliseconds. Text without an offset is UTC,
/// which is how Prisma and Rails store it.
pub(crate) fn parse(text: &str) -> Result<Timestamp, &'static str> {
    const YEAR_3000: i64 = 32_503_680_000;
    let time = parse_any(text)?;
    if !(0..YEAR_3000).contains(&time.as_second()) {
        return Err("is not between 1970 and 3000");
    }
    Ok(time)
}

fn parse_any(text: &str) -> Result<Timestamp, &'static str> {
    if let Some(time) = unix(text) {
        return time;
    }
    if let Ok(time) = rfc2822::DateTimeParser::new().parse_timestamp(text) {
        return Ok(time);
    }
    match text.bytes().take_while(u8::is_ascii_digit).count() {
        0 => return Err(NOT_A_TIME),
        1..4 => {
            return Err(
                "does not begin with the year, so day and month are in doubt: write 2027-01-31T09:30:00Z",
            );
        }
        _ => {}
    }
    let iso = text
        .trim_end_matches(" UTC")
        .replace('/', "-")
        .replace(" +", "+")
        .replace(" -", "-");
    iso.parse::<Timestamp>()
        .or_else(|_| {
            Ok(iso
                .parse::<DateTime>()?
                .to_zoned(TimeZone::UTC)?
                .timestamp())
        })
        .map_err(|_: jiff::Error| NOT_A_TIME)
}

/// For the command line: what [`parse`] takes, or an age such as `90m` or `2d`.
pub(crate) fn parse_or_age(text: &str) -> Result<Timestamp, String> {
    let text = text.trim();
    let Ok(age) = text.parse::<Span>() else {
        return parse(text).map_err(|fault| format!("it {fault}, or an age such as 2d"));
    };
    age.abs()
        .to_duration(SpanRelativeTo::days_are_24_hours())
        .and_then(|age| Timestamp::now().checked_sub(age))
        .map_err(|_| "give an age in weeks, days, hours, minutes or seconds, such as 2d".into())
}

const NOT_A_TIME: &str = "is not a time: write 2027-01-31T09:30:00Z, or Unix seconds";

/// `None` when the text is no number. From 2001 to 2286 the two units cannot be confused.
fn unix(text: &str) -> Option<Result<Timestamp, &'static str>> {
    let number: f64 = ungrouped(text)
        .parse()
        .ok()
        .filter(|number: &f64| number.is_finite())?;
    if let Some(digits) = text.find(['e', 'E'])
        && digits < "1.798761600".len()
    {
        return Some(Err("was rounded by a spreadsheet: export the table again"));
    }
    let milliseconds = match number {
        1e9..1e10 => number * 1e3,
        1e12..1e13 => number,
        _ => return Some(Err("is a number, but not Unix seconds or milliseconds")),
    };
    Some(Timestamp::from_millisecond(milliseconds.round() as i64).map_err(|_| NOT_A_TIME))
}

/// `1,798,761,600` or `1.798.761.600` as plain digits. So many groups leave no doubt.
fn ungrouped(text: &str) -> String {
    let groups: Vec<_> = text
        .split([',', '.', ' ', '\'', '\u{a0}', '\u{202f}'])
        .collect();
    if groups.len() > 3 && groups[0].len() == 1 && groups[1..].iter().all(|g| g.len() == 3) {
        groups.concat()
    } else {
        text.to_owned()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_gives_the_same_instant() {
        for text in [
            "2027-01-01T00:00:00Z",
            "2027-01-01T00:00:00.000Z",
            "2027-01-01T09:00:00+09:00",
            "2027-01-01 00:00:00",
            "2027-01-01 00:00:00+00",
            "2027-01-01 00:00:00 UTC",
            "2026-12-31 19:00:00 -0500",
            "2027/01/01 00:00",
            "2027-01-01",
            "Fri, 01 Jan 2027 00:00:00 GMT",
            "1798761600",
            "1798761600.0",
            "1798761600000",
            "1,798,761,600",
            "1.798.761.600.000",
            "1.798761600E+09",
        ] {
            assert_eq!(
                parse(text).map(|time| time.as_second()),
                Ok(1_798_761_600),
                "{text}"
            );
        }
    }

    #[test]
    fn doubt_is_named() {
        for (text, cause) in [
            ("01/02/2027", "day and month"),
            ("1.2.27 10:00", "day and month"),
            ("1.79876E+12", "spreadsheet"),
            ("46388.5", "not Unix seconds"),
            ("3600", "not Unix seconds"),
            ("-1798761600", "not Unix seconds"),
            ("2027-02-30", "not a time"),
            ("2027-01-01 00:00:00 EST", "not a time"),
            ("0027-01-01", "between 1970"),
            ("inf", "not a time"),
            ("商店", "not a time"),
        ] {
            assert!(
                parse(text).unwrap_err().contains(cause),
                "{text}: {:?}",
                parse(text)
            );
        }
    }

    #[test]
    fn an_age_counts_back_from_now() {
        let day = jiff::SignedDuration::from_hours(24);
        for text in ["1d", "24h", "1 day ago"] {
            let (before, parsed, after) = (Timestamp::now(), parse_or_age(text), Timestamp::now());
            assert!(
                (before - day..=after - day).contains(&parsed.unwrap()),
                "{text}"
            );
        }
        assert!(parse_or_age("1 month").unwrap_err().contains("weeks, days"));
    }
}
