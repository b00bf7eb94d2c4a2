//! Installing: every way from a merchant's approval to a stored grant.
//!
//! | File | Way |
//! |---|---|
//! | `consent` | before any grant: whether the merchant has to be asked, and where |
//! | `callback` | the merchant is back from the consent page with a code, or with a `password` |
//! | `identify` | the merchant has arrived at the app, with a ticket or a session token |
//! | `connect` | the app asks for a token by its own credentials, with no merchant |
//! | `import` | the app hands over a token that it already has |
//! | `handover` | the app hands over a grant that it has just made, perhaps one of several |
//! | `grant` | storing a new grant, while others may be writing |

mod callback;
mod connect;
mod consent;
mod grant;
mod handover;
mod identify;
mod import;
mod password;

pub use self::{
    callback::{Finished, finish_consent},
    connect::connect,
    consent::{FrameEscape, LaunchCheck, admin_landing, check_launch, consent_url, frame_escape},
    handover::hand_over,
    identify::{accept_session, redeem_ticket},
    import::{Import, Overwrite, import},
};
