//! API Gateway's side of the HTTP functions: its event in, and a reply or a page out.

mod answer;
mod cookies;
mod event;
mod page;
mod request;
mod response;
mod urls;

#[doc(hidden)]
pub use self::{cookies::FlowCookies, page::Page, request::Request};
pub use self::{
    event::Event,
    response::{Note, Response},
};
