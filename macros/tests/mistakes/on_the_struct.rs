#[frontdesk::actor]
struct Counter(u64);

fn main() {}
