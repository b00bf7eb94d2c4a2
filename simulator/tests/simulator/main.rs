//! The simulator is the yardstick of the other tests, so it is held to the vendors' own figures.
#![cfg(test)]

mod client_credentials;
mod graphql;
mod life;
mod shopline;
mod signatures;
