#include <linux/module.h>
#include <linux/sched/task.h>
#include <linux/stacktrace.h>
#include <linux/string.h>
#include <linux/vmalloc.h>

#include "census.h"

static bool unwinds = true;

/* It also tries whether a backtrace gets through SPASM's frame, to the kernel's caller of the module. */
static bool is_kernel_thread(struct task_struct *task)
{
	unsigned long entries[8];
	char trace[512];

	stack_trace_snprint(trace, sizeof(trace), entries, stack_trace_save(entries, ARRAY_SIZE(entries), 0), 0);
	unwinds &= strstr(trace, "count_children") && strstr(trace, "do_one_initcall");
	return task->flags & PF_KTHREAD;
}

static int __init census_init(void)
{
	unsigned long *page = vmalloc(PAGE_SIZE), word = 0;
	int mapped, unmapped;

	if (!page)
		return -ENOMEM;
	*page = 42;
	mapped = read_word(page, &word);
	unmapped = read_word((void *)page + PAGE_SIZE, &word); /* vmalloc leaves a gap there */
	vfree(page);

	/* The idle task's children are init and kthreadd, for good, so the list needs no lock. */
	report(init_task.comm, count_children(&init_task, is_kernel_thread));
	pr_info("census: read %lu, with %d and %d; unwinds %d\n", word, mapped, unmapped, unwinds);
	return 0;
}

static void __exit census_exit(void)
{
}

module_init(census_init);
module_exit(census_exit);
MODULE_LICENSE("Dual MIT/GPL");
