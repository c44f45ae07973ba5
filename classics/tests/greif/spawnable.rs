//! Each future and guard can be held in `tokio::spawn`, with values whose types name a lifetime.

use std::fmt::Display;

use frontdesk::{System, join, testkit};
use frontdesk_classics::greif::{Cell, Monitor, Semaphore};
use frontdesk_classics::planner73::Program;

#[test]
fn a_task_can_hold_each_of_them() {
    testkit::run(async |system| {
        let (cell, count) = (Cell::new(system, "cell", "old"), Cell::new(system, "count", 0));
        let variables: Box<dyn Display + Send> = Box::new("empty");
        let monitor: Monitor<_, &'static str> = Monitor::new(system, "monitor", variables);
        let (gate, system) = (Semaphore::fair("gate"), System::clone(system));
        let task = tokio::spawn(async move {
            gate.p().await.unwrap();
            cell.update("new").await.unwrap();
            count.add_constant(count.test_and_set().await.unwrap()).await.unwrap();
            gate.v().await.unwrap();

            let inside = monitor.enter().await.unwrap();
            let fill = async {
                let mut inside = monitor.enter().await.unwrap();
                *inside = Box::new(cell.contents().await.unwrap());
                inside.signal("filled");
            };
            let text = join(inside.wait("filled"), fill).await.0.unwrap().to_string();
            Program::parse("1").unwrap().run(&system, drop).await;
            text
        });
        assert_eq!(task.await.unwrap(), "new");
    });
}
