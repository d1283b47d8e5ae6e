/* What the module's two halves share. */
#include <linux/errno.h>
#include <linux/printk.h>
#include <linux/sched.h>
#include <linux/uaccess.h>

unsigned long count_children(struct task_struct *parent, bool (*counts)(struct task_struct *));
int read_word(const unsigned long *from, unsigned long *to);
void report(const char *name, unsigned long children);
