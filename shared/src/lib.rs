//! What Shoplatch's functions share, in layers that only look downward.
//!
//! | Layer | Job |
//! |---|---|
//! | `gateway`, `runtime` | Lambda's events in, replies and pages out |
//! | `lifecycle` | installs, tokens, webhooks and upkeep: what the functions do |
//! | `store` | the DynamoDB table: items and conditions |
//! | `client` | HTTP to the platforms |
//! | `state` | an installation as a value, what answers mean for it, and what is due when |
//! | `platform` | one file per platform: how it differs from the others |
//! | the rest | shops, scopes, signatures, keys, settings: pure, with time as an argument |
//!
//! What this documentation shows is enough to host the handlers elsewhere, as the sandbox does.
//! The hidden items exist for the function crates, which are released in step with this one.

#[doc(hidden)]
pub mod browser;
mod ciphertext;
mod client;
mod error;
pub mod gateway;
mod keys;
mod latch;
#[doc(hidden)]
pub mod lifecycle;
pub mod log;
mod platform;
mod private_key;
#[doc(hidden)]
pub mod query;
#[doc(hidden)]
pub mod runtime;
mod scopes;
mod secret;
pub mod settings;
mod shop;
#[doc(hidden)]
pub mod signature;
#[doc(hidden)]
pub mod state;
#[doc(hidden)]
pub mod store;
mod time;

#[doc(hidden)]
pub use ciphertext::check_plaintext;
pub use client::aws::aws_http_client;
pub use client::transport::{Https, Transport, TransportError};
pub use error::{Code, Error, Result};
pub use latch::{Environment, Shoplatch};
pub use platform::Platform;
#[doc(hidden)]
pub use private_key::PrivateKey;
pub use scopes::Scopes;
#[doc(hidden)]
pub use secret::Token;
pub use shop::Shop;
#[doc(hidden)]
pub use shop::check_app_name;
pub use time::{Clock, Invocation};
