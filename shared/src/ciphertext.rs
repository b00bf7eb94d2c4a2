//! Telling a token from what an app's framework made of it before storing it.
//!
//! An import does not ask the platform, so ciphertext would pass for a token until the shop is cut
//! off. Only formats with a mark of their own can be told: bare base64 could be either.

/// The shortest text of any format below. A short token cannot match one by chance.
const SHORTEST: usize = 44;

/// How a format begins, and who writes it.
const PREFIXES: [(&str, &str); 12] = [
    ("eyJpdiI6", "Laravel"), // {"iv": in base64
    ("{\"p\":\"", "Rails"),
    ("gAAAAA", "Fernet"),
    ("U2FsdGVkX1", "OpenSSL or CryptoJS"), // Salted__ in base64
    ("CfDJ8", "ASP.NET"),
    ("AQICAH", "AWS KMS"),
    ("vault:v", "Vault"),
    ("v1.aesgcm256.", "Prisma's field encryption"),
    ("\\xc30d04", "pgcrypto"),
    ("enc:", "your app"),
    ("encrypted:", "your app"),
    ("encrypted#", "your app"),
];

/// How bcrypt's and Argon2's hashes begin.
const HASHES: [&str; 4] = ["$2y$", "$2a$", "$2b$", "$argon2"];

/// Refuses what is recognisably encrypted or hashed. The error completes a sentence that begins
/// with the field's name, and repeats none of the text.
pub fn check_plaintext(text: &str) -> Result<(), String> {
    if HASHES.iter().any(|prefix| text.starts_with(prefix)) {
        return Err("is a password's hash, from which no token can be recovered".into());
    }
    match encrypted_by(text) {
        Some(who) => Err(format!(
            "is encrypted, by the look of it by {who}: decrypt it with your app's key first"
        )),
        None => Ok(()),
    }
}

fn encrypted_by(text: &str) -> Option<&'static str> {
    if text.len() < SHORTEST {
        return None;
    }
    if let Some((_, who)) = PREFIXES.iter().find(|(prefix, _)| text.starts_with(prefix)) {
        return Some(who);
    }
    if is_rails_message(text) {
        return Some("Rails");
    }
    if is_jwe(text) || is_iv_and_data(text) {
        return Some("your app");
    }
    None
}

/// `MessageEncryptor`'s data, IV and tag. The tag's padding is what no token has.
fn is_rails_message(text: &str) -> bool {
    text.split("--").count() == 3 && text.ends_with("==")
}

/// A JWE has five parts. A signed JWT, which can be a token, has three.
fn is_jwe(text: &str) -> bool {
    text.starts_with("eyJ") && text.split('.').count() == 5
}

/// An IV, the data and perhaps a tag, in hex or base64 and joined by colons, as is usual in Node.
fn is_iv_and_data(text: &str) -> bool {
    let is_base64 = |byte: u8| byte.is_ascii_alphanumeric() || b"+/=".contains(&byte);
    let is_encoded = |part: &&str| part.len() >= 16 && part.bytes().all(is_base64);
    text.split(':').filter(is_encoded).count() >= 2
}

#[cfg(test)]
mod tests {
    use base64::prelude::*;

    use super::*;

    #[test]
    fn each_format_is_told_by_its_mark() {
        let base64 = |bytes: &[u8]| BASE64_STANDARD.encode(bytes);
        let (iv, tag, data) = (base64(&[1; 12]), base64(&[2; 16]), base64(&[3; 48]));
        let laravel = format!(r#"{{"iv":"{iv}","value":"{data}","mac":"","tag":"{tag}"}}"#);
        let fernet = [&[0x80][..], &1_800_000_000_u64.to_be_bytes(), &[4; 64]].concat();
        let salted = [&b"Salted__"[..], &[5; 24]].concat();
        let protected = [&[0x09, 0xf0, 0xc9, 0xf0][..], &[6; 80]].concat();
        for (text, words) in [
            (base64(laravel.as_bytes()), "Laravel"),
            (format!(r#"{{"p":"{data}","h":{{"iv":"{iv}"}}}}"#), "Rails"),
            (format!("{data}--{iv}--{tag}"), "Rails"),
            (base64(&fernet), "Fernet"),
            (base64(&salted), "OpenSSL"),
            (base64(&protected), "ASP.NET"),
            (format!("vault:v1:{data}"), "Vault"),
            (format!("enc:{data}"), "your app"),
            (format!("v1:{iv}:{tag}:{data}"), "your app"),
            (format!("{:032x}:{:096x}", 1, 2), "your app"),
            (format!("eyJhbGciOiJkaXIifQ..{iv}.{data}.{iv}"), "your app"),
            (format!("$2y$12${}", "a".repeat(53)), "hash"),
        ] {
            let fault = check_plaintext(&text).unwrap_err();
            assert!(fault.contains(words), "{text}: {fault}");
        }
    }

    #[test]
    fn what_platforms_issue_passes() {
        for token in [
            "shpat_0123456789abcdef0123456789abcdef",
            "0123456789abcdef0123456789abcdef0123456789abcdef0123456789abcdef",
            "CfDJ8--Zk3mQ7_xW1nB5vT9yL2cH6--gR4sD8fJ0aEu",
            "Zk3mQ7--xW1nB5vT9yL2cH6--gR4sD8fJ0aEuZk3mQ7_xW1nB5vT9yL2cH6",
            "eyJhbGciOiJIUzUxMiJ9.eyJzdG9yZUlkIjoiMSIsImV4cCI6MX0.c2lnbmF0dXJl",
        ] {
            assert_eq!(check_plaintext(token), Ok(()), "{token}");
        }
    }
}
