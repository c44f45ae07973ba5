//! The attribute macro of frontdesk. Programs use it through `frontdesk`, with the feature `macros`.
//!
//! `conditions` has the compiler settle each `cfg`, `options` reads the attributes, and `method` the signatures.
//! `generics` finds what each message needs of the actor's parameters. `message` and `block` write the items.

mod block;
mod conditions;
mod generics;
mod message;
mod method;
mod options;

use proc_macro::TokenStream;

/// Makes an actor of an `impl` block: each method that takes `self` becomes a message, and a method of addresses.
///
/// This needs the `macros` feature. It writes what you would by hand, so `cargo expand` shows how to do without it.
///
/// ```
/// struct Counter(u64);
///
/// #[frontdesk::actor]
/// impl Counter {
///     fn add(&mut self, amount: u64) { self.0 += amount }
///     fn get(&self) -> u64 { self.0 }
/// }
///
/// # #[tokio::main]
/// # async fn main() -> Result<(), frontdesk::Complaint> {
/// let counter = frontdesk::System::new("docs").spawn("counter", Counter(0));
/// counter.add(2).await?;
/// counter.tell(Add { amount: 40 }).await?;
/// assert_eq!(counter.get().await?, 42);
/// # Ok(()) }
/// ```
///
/// This declares the structs `Add` and `Get`, the protocol `CounterProtocol`, and the trait `CounterMethods`, which
/// callers in other modules import. All are as visible as the block's most visible function.
///
/// A method may be `async`. Besides its message's fields, it may take a `&mut Context<Self>` or `&Context<Self>`, and a
/// `Continuation<R>` in place of returning its reply. An `Err` that is the reply to a `tell` is reported.
///
/// | In `#[actor(…)]` | Does |
/// |---|---|
/// | `concurrent` | Methods on `&self` overlap, under `spawn_concurrent`. |
/// | `local` | It is a `LocalActor`, whose context is a `LocalContext<Self>`. |
/// | `access` | Each message is described as `Access::Read` if it takes `&self`, and else as `Access::Write`. |
/// | `also(A, B)` | The protocol includes these messages, whose handlers are written by hand. |
/// | `derive(…)` | Derives these for each message. |
/// | `pub`, `pub(…)` | The visibility of what is declared. It must be at least the actor's. |
/// | `protocol = Name`, `methods = Name` | Names the protocol or the trait. |
/// | `crate = path` | Says where frontdesk is, if it has another name. |
///
/// | On a method | Does |
/// |---|---|
/// | `#[on_start]` | It is the start hook. It may return a `Result`. |
/// | `#[on_stop]` | It is the stop hook. It may take an `&Exit`. |
/// | `#[may_passivate]` | It says whether a keyed actor may be passivated, with a `bool` or a `Result` of one. |
/// | `#[handle]` | Its one argument is a message that is declared elsewhere, and that joins the protocol. |
/// | `#[message(…)]` | Has the options below. In their expressions each argument is a reference. |
///
/// | In `#[message(…)]` | Does |
/// |---|---|
/// | `name = Name` | Names the struct. |
/// | `key = expression` | Its key is the hash of this. |
/// | `priority = expression`, `label = expression` | Anything that is `Into<i64>`, or `Into<Name>`. |
/// | `describe(Type = expression)` | Implements `Describe<Type>`. |
/// | `derive(…)`, `attr(…)` | Derives for the struct, and other attributes, as in `attr(serde(rename = "add"))`. |
/// | `buffer = expression` | For a streamed reply, how many items may wait. The default is 16. |
/// | `ignore_errors` | An `Err` that nobody hears of is not reported. |
///
/// A method's docs, `cfg`, `allow` and `deprecated` pass through. An argument's attributes, other than lints, go to its field.
#[proc_macro_attribute]
pub fn actor(options: TokenStream, block: TokenStream) -> TokenStream {
    let Ok(parsed) = syn::parse::<syn::ItemImpl>(block.clone()) else {
        // The compiler has a better message for a syntax error.
        let is_item = syn::parse::<syn::Item>(block.clone()).is_ok();
        let why = "`#[actor]` goes on the `impl` block that has the actor's methods";
        let error = is_item
            .then(|| syn::Error::new(proc_macro2::Span::call_site(), why).into_compile_error());
        return block.into_iter().chain(TokenStream::from(error.unwrap_or_default())).collect();
    };
    block::expand(options.into(), parsed).into()
}
