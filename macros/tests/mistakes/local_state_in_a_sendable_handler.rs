use frontdesk::{Context, Handle, Local, LocalActor, Message};

struct Hop;

impl Message for Hop {
    type Reply = ();
}

struct Engine(std::rc::Rc<()>);

impl LocalActor for Engine {
    type Protocol = Hop;
}

// This could lend the state to another thread.
impl Handle<Hop> for Local<Engine> {
    async fn handle(&mut self, _: Hop, _: &mut Context<Self>) {}
}

fn main() {
    frontdesk::System::new("shop").spawn_on_thread("engine", || Engine(().into()));
}
